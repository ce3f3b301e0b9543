//! What people run, on links that move, and from an origin beyond the server.

use ctcp_proto::{Entry, TcpMode};

use super::{Case, VOICE_MS, cellular, site, wifi};
use crate::Figure::*;
use crate::link::Curve;
use crate::{Duplex, Flow, Live, Scenario, Transport, Tunnel};

/// WiFi and cellular as radios serve them: in batches, and with a delay that jumps.
fn radios(seed: u64) -> [Duplex; 2] {
    let [a, b, c, d, e, f] = std::array::from_fn(|curve| 6 * seed + curve as u64);
    let wifi = Duplex::new(Curve::batches(50.0, 2..=12, a), Curve::two_state(12.0, 45.0, 0.1, 10.0..80.0, b));
    let cell = Duplex::new(Curve::batches(30.0, 1..=8, c), Curve::two_state(55.0, 75.0, 0.3, 10.0..50.0, d));
    [
        wifi.loss(0.01).queue_ms(80.0).up_mbit(Curve::batches(30.0, 2..=12, e)),
        cell.loss(0.001).queue_ms(500.0).up_mbit(Curve::batches(10.0, 5..=15, f)),
    ]
}

fn with_call(scenario: Scenario) -> Scenario {
    scenario.flow(Flow::call(VOICE_MS))
}

/// Sixteen downloads and a call.
pub(super) fn many() -> Scenario {
    let downloads = (0..16).fold(Scenario::new([wifi(), cellular()]), |all, _| all.flow(Flow::bulk()));
    with_call(downloads).least(OfLimit, 0.90).most(P95Ms, 35.0)
}

/// Three calls, of which the worst counts, beside a file-sharing client.
fn swarm(connections: u32) -> Scenario {
    let links = [Duplex::new(20.0, 20.0).loss(0.01).queue_ms(100.0), Duplex::new(15.0, 60.0).queue_ms(300.0)];
    let sharing = Scenario::new(links).flow(Flow::swarm(connections)).measure(7.0, 17.0);
    let calls = (0..3).fold(sharing, |all, _| all.flow(Flow::call(VOICE_MS).during(6.0..16.0)));
    calls.least(Mbit, 20.0).most(P95Ms, 100.0).most(LostPct, 1.0)
}

/// 8 Mbit/s upward, to a receiver that waits 150 ms, with one frame in 30 `key_size` times the others.
fn contribution(links: [Duplex; 2], key_size: f64) -> Scenario {
    let live = Live { key_frames: (30, key_size), ..Live::new(8.0, 150) };
    Scenario::new(links).flow(Flow::live(live)).measure(2.0, 12.0)
}

fn accelerated(scenario: Scenario) -> Scenario {
    scenario.set(Entry::Tcp(TcpMode::Accelerate))
}

/// Two uploads, of which only the first is accelerated, meet at a bottleneck beyond their tunnels.
fn contest_beyond(queue_ms: f64) -> Scenario {
    let mut tunnels = [Tunnel::over([0]), Tunnel::over([1])];
    tunnels[0].tuning.apply(Entry::Tcp(TcpMode::Accelerate));
    let apart = Scenario::new(vec![Duplex::new(20.0, 30.0).loss(0.01); 2]).tunnels(tunnels);
    let uploads = apart.flow(Flow::bulk().upward()).flow(Flow::bulk().upward().through(1));
    let beyond = Duplex::new(6.0, 20.0).queue_ms(queue_ms);
    uploads.origin(beyond).measure(10.0, 40.0).least(Mbit, 5.0).least(Evenness, 0.6)
}

/// The queue holds 100 ms at the mean rate.
fn tenfold() -> Scenario {
    let link = Duplex::new(Curve::steps(8.0, &[(8.0, 80.0)]), 60.0).loss(0.01).queue_packets(400);
    Scenario::bulk([link]).measure(8.0, 18.0)
}

/// An upload leaves the server over a link with little queue.
fn onward() -> Scenario {
    let bond = Scenario::new(vec![Duplex::new(40.0, 60.0).loss(0.02).queue_ms(80.0); 2]);
    bond.origin(Duplex::new(100.0, 10.0).queue_ms(10.0)).flow(Flow::bulk().upward()).least(OfLimit, 0.75)
}

/// Short transfers from an origin that runs Cubic.
fn short(links: impl IntoIterator<Item = Duplex>, flow: Flow) -> Scenario {
    accelerated(Scenario::new(links).origin(site()).flow(flow))
}

fn pages_from(second: f64) -> Flow {
    Flow::pages().during(second..f64::INFINITY)
}

pub const CASES: &[Case] = &[
    // At the bar, these are the first 100 MB of an HTTP/3 download.
    ("quic", |_| {
        let download = Flow::bulk().with(Transport::Quic).during(2.0..f64::INFINITY);
        let bond = Scenario::new([wifi(), cellular()]).origin(site());
        bond.flow(download).measure(2.0, 14.7).least(OfLimit, 0.80)
    }),
    ("onward", |_| onward()),
    ("tenfold", |_| tenfold().least(OfLimit, 0.66)),
    ("returns", |_| {
        let returning = wifi().loss(Curve::spell(0.02, 1.0, 6.0..10.0));
        Scenario::bulk([returning, cellular()]).origin(site()).measure(10.5, 16.0).least(OfLimit, 0.80)
    }),
    ("many", |_| many()),
    ("pages-busy", |_| {
        let busy = Scenario::bulk([wifi(), cellular()]).origin(site()).flow(pages_from(5.0));
        busy.least(OfLimit, 0.80).most(PageMs, 1100.0)
    }),
    ("both-ways", |_| {
        let both = with_call(Scenario::bulk([wifi(), cellular()]).flow(Flow::bulk().upward()));
        both.least(OfLimit, 0.86).least(ReverseOfLimit, 0.86).most(P95Ms, 45.0)
    }),
    ("radios", |seed| with_call(Scenario::bulk(radios(seed))).least(OfLimit, 0.87).most(P95Ms, 50.0)),
    ("jitter", |seed| {
        let link = Duplex::new(30.0, Curve::two_state(40.0, 90.0, 0.25, 10.0..60.0, seed));
        Scenario::bulk([link.loss(0.005).queue_ms(250.0)]).least(OfLimit, 0.85)
    }),
    ("lte-swings", |seed| {
        let link = Duplex::new(Curve::swinging(11.0, seed), 50.0).queue_ms(1000.0).up_mbit(8.0);
        with_call(Scenario::bulk([link])).measure(5.0, 35.0).least(OfLimit, 0.85).most(P95Ms, 380.0)
    }),
    ("starlink", |seed| {
        let (mbit, rtt_ms) = Curve::low_orbit(seed);
        let link = Duplex::new(mbit, rtt_ms).loss(0.002).queue_ms(125.0);
        with_call(Scenario::bulk([link])).measure(5.0, 40.0).least(OfLimit, 0.90).most(P95Ms, 55.0)
    }),
    ("video", |_| {
        let links = [Duplex::new(6.0, 50.0).loss(0.02), Duplex::new(6.0, 80.0).loss(0.01)];
        let live = Live { key_frames: (60, 5.0), spread: 0.3, ..Live::new(8.0, 400) };
        Scenario::new(links.map(|link| link.queue_ms(400.0))).flow(Flow::live(live)).most(LatePct, 0.2)
    }),
    ("live", |_| {
        contribution([0, 1].map(|_| Duplex::new(6.0, 20.0).queue_ms(100.0)), 1.0).most(LatePacketsPct, 0.5)
    }),
    ("live-lossy", |_| {
        let links = [30.0, 70.0].map(|rtt_ms| Duplex::new(6.0, rtt_ms).loss(0.02).queue_ms(200.0));
        contribution(links, 3.0).most(LatePacketsPct, 5.0)
    }),
    // The video is then a seventh over capacity, and most of it can still be on time.
    ("live-fades", |_| {
        let fading = Duplex::new(Curve::steps(6.0, &[(3.0, 1.0)]), 20.0).queue_ms(40.0);
        let links = [Duplex::new(6.0, 20.0).queue_ms(100.0), fading];
        contribution(links, 1.0).measure(6.0, 12.0).most(LatePacketsPct, 50.0)
    }),
    ("swarm-300", |_| swarm(300)),
    ("swarm-2000", |_| swarm(2000)),
    // The first file counts too, though the tunnel is then cold.
    ("files", |_| {
        short([wifi(), cellular()], Flow::files(10_000_000, 4.0)).measure(0.0, 28.0).most(FetchMs, 1650.0)
    }),
    ("pages", |_| short([wifi(), cellular()], pages_from(1.0)).measure(1.0, 25.0).most(PageMs, 640.0)),
    ("pages-clean", |_| short([wifi().loss(0.0)], pages_from(1.0)).measure(1.0, 25.0).most(PageMs, 610.0)),
    ("files-far", |_| {
        let far = short([Duplex::new(20.0, 600.0).loss(0.01)], Flow::files(10_000_000, 3.0));
        far.measure(0.0, 25.0).most(FetchMs, 10_500.0)
    }),
    // A long download must not pay for it.
    ("clean-accelerated", |_| {
        accelerated(Scenario::bulk([Duplex::new(25.0, 25.0)])).measure(2.0, 6.0).least(OfLimit, 0.935)
    }),
    ("tenfold-accelerated", |_| accelerated(tenfold()).least(OfLimit, 0.75)),
    ("onward-accelerated", |_| accelerated(onward()).measure(3.0, 10.0)),
    ("contest-beyond", |_| contest_beyond(50.0)),
    ("contest-beyond-deep", |_| contest_beyond(200.0)),
];
