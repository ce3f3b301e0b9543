//! One contender on one row's links.

use std::thread;
use std::time::{Duration, Instant};

use ctcpd::protocol::Rate;
use netns_tests::{Leg, Network, Route, Shape, Tunnel};

use super::Options;
use super::matrix::Row;

const SAMPLE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Contender {
    Ctcp,
    Cubic,
    Bbr,
    MptcpCubic,
    MptcpBbr,
}

impl Contender {
    pub fn title(self) -> &'static str {
        match self {
            Contender::Ctcp => "CTCP",
            Contender::Cubic => "Cubic",
            Contender::Bbr => "BBR",
            Contender::MptcpCubic => "MPTCP Cubic",
            Contender::MptcpBbr => "MPTCP BBR",
        }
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

pub struct Trial<'a> {
    pub row: &'a Row,
    pub contender: Contender,
    /// The bytes that had arrived at each moment.
    progress: Vec<(Duration, u64)>,
    /// The call's leg that shared the flow's direction.
    pub call: Option<Leg>,
}

impl<'a> Trial<'a> {
    pub fn run(row: &'a Row, contender: Contender, options: &Options) -> Trial<'a> {
        // Loss begins with the data: a lost SYN would only add seconds of waiting.
        let lossless =
            row.uplinks.iter().map(|shape| Shape { seed: options.seed, ..shape.clone().loss(0.0) });
        let net = Network::emulated(&lossless.collect::<Vec<_>>());
        let tunnel = (contender == Contender::Ctcp).then(|| {
            Tunnel::with(&net, |server, client| {
                for setting in &options.set {
                    server.tuning(setting);
                    client.tuning(setting);
                }
            })
        });
        if contender.is_mptcp() {
            allow_subflows(&net);
        }
        let route = contender.adapt(tunnel.as_ref().map_or(net.route(), Tunnel::route));
        let stream = route.bulk(row.direction);
        row.uplinks.iter().enumerate().for_each(|(n, shape)| net.uplink(n).reshape(shape));
        let call =
            (row.call && !contender.is_mptcp()).then(|| route.call_with(Duration::from_millis(20), 160));
        let (start, mut progress) = (Instant::now(), vec![(Duration::ZERO, 0)]);
        while start.elapsed().as_secs_f64() < row.measured.end {
            thread::sleep((SAMPLE * progress.len() as u32).saturating_sub(start.elapsed()));
            progress.push((start.elapsed(), stream.received()));
            if let Some(outage) = &row.outage {
                net.uplink(0).set_outage(outage.contains(&start.elapsed().as_secs_f64()));
            }
        }
        drop(stream);
        Trial { row, contender, progress, call: call.map(|call| call.finish().down) }
    }

    /// In Mbit/s, between the samples nearest to two moments, given in seconds.
    pub fn goodput_between(&self, start: f64, end: f64) -> f64 {
        let [start, end] = [start, end].map(|second| {
            let index = (second / SAMPLE.as_secs_f64()).round() as usize;
            self.progress[index.min(self.progress.len() - 1)]
        });
        Rate::of((end.1 - start.1) as f64, end.0 - start.0).mbit()
    }

    pub fn goodput(&self) -> f64 {
        self.goodput_between(self.row.measured.start, self.row.measured.end)
    }
}

fn allow_subflows(net: &Network) {
    for host in [&net.client, &net.server] {
        host.ip("mptcp limits set subflows 4");
    }
    for n in 1..net.uplink_count() {
        net.client.ip(&format!("mptcp endpoint add 10.{}.0.2 dev up{n} subflow", n + 1));
    }
}
