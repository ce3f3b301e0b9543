//! One run of one contender on one row's links.

use std::thread;
use std::time::{Duration, Instant};

use ctcp_sim::link::Rate;
use ctcp_sim::report::Lateness;
use ctcp_sim::{Flow, Load, Scenario, Side, Transport};
use netns_tests::{Direction, Host, Leg, Network, ORIGIN_V4, Origin, Route, Shape, Tunnel};

use super::matrix::capacity;

/// 20 ms of G.711 with its RTP header.
const CALL_PAYLOAD: usize = 172;
const SAMPLE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Contender {
    Ctcp,
    Accelerated,
    Cubic,
    Bbr,
    MptcpCubic,
    MptcpBbr,
}

impl Contender {
    pub fn title(self) -> &'static str {
        match self {
            Contender::Ctcp => "CTCP",
            Contender::Accelerated => "CTCP, accelerated",
            Contender::Cubic => "Cubic",
            Contender::Bbr => "BBR",
            Contender::MptcpCubic => "MPTCP Cubic",
            Contender::MptcpBbr => "MPTCP BBR",
        }
    }

    pub fn is_tunnel(self) -> bool {
        matches!(self, Contender::Ctcp | Contender::Accelerated)
    }

    pub fn is_mptcp(self) -> bool {
        matches!(self, Contender::MptcpCubic | Contender::MptcpBbr)
    }

    /// Gives a route this contender's kind of TCP.
    pub fn adapt(self, route: Route) -> Route {
        let route = if self.is_mptcp() { route.mptcp() } else { route };
        if matches!(self, Contender::Bbr | Contender::MptcpBbr) { route.congestion("bbr") } else { route }
    }
}

/// The hosts of a trial. Its links stand still and lose nothing until `play`: a lost SYN would only add
/// seconds of waiting.
struct Stage<'a> {
    scenario: &'a Scenario,
    route: Route,
    _tunnel: Option<Tunnel>,
    origin: Option<Origin>,
    net: Network,
}

impl<'a> Stage<'a> {
    fn new(scenario: &'a Scenario, contender: Contender, seed: u64, tuning: &[String]) -> Stage<'a> {
        let calm = |link: &Shape| Shape { seed, ..link.clone().both(|model| model.steady()).loss(0.0) };
        let net = Network::emulated(&scenario.links.iter().map(calm).collect::<Vec<_>>());
        let origin = scenario.origin.as_ref().map(|link| net.add_origin(&calm(link)));
        let tunnel = contender.is_tunnel().then(|| {
            Tunnel::with(&net, |server, client| {
                client.peer(&format!("allowed_ips = ['10.77.0.0/24', '{ORIGIN_V4}/32']"));
                for setting in tuning {
                    server.tuning(setting);
                    client.tuning(setting);
                }
                if contender == Contender::Accelerated
                    && !tuning.iter().any(|entry| entry.starts_with("tcp "))
                {
                    client.tuning("tcp = 'accelerate'");
                }
            })
        });
        if contender.is_mptcp() {
            allow_subflows(&net, origin.as_ref().map_or(&net.server, |origin| &origin.host));
        }
        let route = contender.adapt(match (&tunnel, &origin) {
            (Some(_), Some(origin)) => Route::new(&net.client, &origin.host, ORIGIN_V4),
            (Some(tunnel), None) => tunnel.route(),
            (None, Some(origin)) => net.route_to(origin),
            (None, None) => net.route(),
        });
        route.wait_until_reachable();
        Stage { scenario, route, _tunnel: tunnel, origin, net }
    }

    fn play(&self) {
        self.scenario.links.iter().enumerate().for_each(|(n, link)| self.net.uplink(n).play(link));
        self.origin.iter().zip(&self.scenario.origin).for_each(|(origin, link)| origin.wire.play(link));
    }
}

pub struct Trial {
    pub scenario: Scenario,
    /// The bytes of the bulk flow that had arrived at each moment.
    progress: Vec<(Duration, u64)>,
    /// The call's downward leg.
    call: Option<Leg>,
    pages: Vec<Duration>,
    frames: Option<Lateness>,
}

impl Trial {
    /// `tuning` has entries of `[tuning]` for both ends.
    pub fn run(scenario: Scenario, contender: Contender, seed: u64, tuning: &[String]) -> Trial {
        let stage = Stage::new(&scenario, contender, seed, tuning);
        let (route, measured) = (&stage.route, scenario.warmup..scenario.seconds);
        let bulk = scenario.flows.iter().find(|flow| flow.load == Load::Bulk);
        let (quic, tcp) = (
            bulk.filter(|flow| flow.transport == Transport::Quic),
            bulk.filter(|flow| flow.transport != Transport::Quic),
        );
        let whole_run = Rate::from_mbit(capacity(&scenario, &measured)).bytes_per_sec() * measured.end;
        let site = quic.map(|_| route.http3_site(whole_run as u64));
        let stream = tcp.map(|flow| route.bulk(direction(flow)));
        stage.play();
        let download = site.as_ref().map(|site| site.start_download());
        let mut call = None;
        let (progress, pages, frames) = thread::scope(|scope| {
            let (mut pages, mut frames) = (None, None);
            for flow in &scenario.flows {
                let measured = measured.clone();
                match flow.load {
                    Load::Bulk => {}
                    Load::Call { .. } if contender.is_mptcp() => {}
                    Load::Call { interval } => call = Some(route.call_with(interval, CALL_PAYLOAD)),
                    Load::Pages => {
                        pages = Some(scope.spawn(move || browse(route, measured.start, measured.end)))
                    }
                    Load::Live(live) => frames = Some(scope.spawn(move || route.live_video(live, measured))),
                    load => panic!("the lab cannot make the traffic {load:?}"),
                }
            }
            let progress = match (&stream, &download) {
                (Some(stream), _) => watch(measured.end, || stream.received()),
                (_, Some(download)) => watch(measured.end, || download.received()),
                (None, None) => Vec::new(),
            };
            let pages = pages.map(|thread| thread.join().expect("the pages load"));
            (progress, pages.unwrap_or_default(), frames.map(|thread| thread.join().expect("the video runs")))
        });
        drop(stream);
        download.into_iter().for_each(|download| download.stop());
        let call = call.map(|call| call.finish().down);
        Trial { scenario: scenario.clone(), progress, call, pages, frames }
    }

    /// In Mbit/s, between the samples nearest to two moments, given in seconds.
    pub fn goodput_between(&self, start: f64, end: f64) -> Option<f64> {
        let sample = |second: f64| {
            self.progress.get((second / SAMPLE.as_secs_f64()).round() as usize).or(self.progress.last())
        };
        let (start, end) = (sample(start)?, sample(end)?);
        Some(Rate::of((end.1 - start.1) as f64, end.0 - start.0).mbit())
    }

    pub fn goodput(&self) -> Option<f64> {
        self.goodput_between(self.scenario.warmup, self.scenario.seconds)
    }

    pub fn of_capacity(&self) -> Option<f64> {
        Some(self.goodput()? / capacity(&self.scenario, &(self.scenario.warmup..self.scenario.seconds)))
    }

    pub fn call(&self) -> Option<&Leg> {
        self.call.as_ref()
    }

    pub fn page_ms(&self) -> Option<f64> {
        Some(self.pages.iter().sum::<Duration>().checked_div(self.pages.len() as u32)?.as_secs_f64() * 1e3)
    }

    pub fn late_percent(&self) -> Option<f64> {
        self.frames.map(Lateness::percent)
    }
}

fn direction(flow: &Flow) -> Direction {
    if flow.from == Side::Client { Direction::Up } else { Direction::Down }
}

/// Samples a count of bytes for `seconds`.
fn watch(seconds: f64, received: impl Fn() -> u64) -> Vec<(Duration, u64)> {
    let (start, mut progress) = (Instant::now(), vec![(Duration::ZERO, 0)]);
    while start.elapsed().as_secs_f64() < seconds {
        thread::sleep((SAMPLE * progress.len() as u32).saturating_sub(start.elapsed()));
        progress.push((start.elapsed(), received()));
    }
    progress
}

/// The times of the pages that begin between two seconds.
fn browse(route: &Route, from: f64, to: f64) -> Vec<Duration> {
    let (start, mut pause) = (Instant::now(), Duration::from_secs_f64(from));
    let mut times = Vec::new();
    while (start.elapsed() + pause).as_secs_f64() < to {
        thread::sleep(pause);
        times.push(route.load_page());
        pause = Load::PAGE_PAUSE;
    }
    times
}

fn allow_subflows(net: &Network, far_end: &Host) {
    for host in [&net.client, far_end] {
        host.ip("mptcp limits set subflows 4");
    }
    for n in 1..net.uplink_count() {
        net.client.ip(&format!("mptcp endpoint add 10.{}.0.2 dev up{n} subflow", n + 1));
    }
}
