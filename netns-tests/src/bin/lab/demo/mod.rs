//! A race between three copies of one download, each on a network of its own.

mod screen;

use std::ops::Range;
use std::time::{Duration, Instant};
use std::{io, thread};

use ctcp_sim::catalogue;
use ctcpd::protocol::Rate;
use netns_tests::{Direction, Network, Stream, Tunnel};
use screen::Screen;

const FILE_BYTES: u64 = 120_000_000;
/// The seconds in which the WiFi passes nothing.
const WIFI_OUTAGE: Range<f64> = 6.0..10.0;
/// The race ends here if the tunnel has not finished.
const TIME_LIMIT: Duration = Duration::from_secs(30);
const FRAME: Duration = Duration::from_millis(100);
/// A column of the graphs, and the span over which rates are taken.
const FRAMES_PER_COLUMN: u32 = 3;

/// One download.
struct Lane {
    name: &'static str,
    stream: Stream,
    received: Meter,
}

/// One of the tunnel's uplinks.
struct Uplink {
    name: &'static str,
    description: String,
    out: bool,
    delivered: Meter,
    lost: u64,
}

/// A growing count of bytes, and its rate in each column so far.
#[derive(Default)]
struct Meter {
    bytes: u64,
    mbit: Vec<f64>,
    column_start: (Duration, u64),
}

struct Race {
    elapsed: Duration,
    /// The tunnel's is the first.
    lanes: [Lane; 3],
    uplinks: [Uplink; 2],
    /// Segments that the client rebuilt from repairs.
    recovered: u64,
}

pub fn run() -> io::Result<()> {
    let [wifi, cellular] = [catalogue::wifi(), catalogue::cellular()];
    let uplinks = [("WiFi", &wifi), ("cellular", &cellular)].map(|(name, shape)| {
        let model = &shape.down;
        let (mbit, rtt, loss) =
            (model.mbit.typical(), 2.0 * model.delay_ms.typical(), 100.0 * model.loss.typical());
        let description = format!("{mbit} Mbit/s, {rtt} ms, {loss}% loss");
        Uplink { name, description, out: false, delivered: Meter::default(), lost: 0 }
    });
    let bonded = Network::emulated(&[wifi.clone(), cellular.clone()]);
    let [wifi_alone, cellular_alone] = [wifi, cellular].map(|shape| Network::emulated(&[shape]));
    let tunnel = Tunnel::up(&bonded);
    let routes = [
        ("Through ctcp0, on both links", tunnel.route()),
        ("Without it, on WiFi", wifi_alone.route()),
        ("Without it, on cellular", cellular_alone.route()),
    ];
    let start = Instant::now();
    let lanes = routes.map(|(name, route)| Lane {
        name,
        stream: route.start_download(FILE_BYTES),
        received: Meter::default(),
    });
    let mut race = Race { elapsed: Duration::ZERO, lanes, uplinks, recovered: 0 };
    let mut screen = Screen::open(&race)?;
    for frame in 1.. {
        thread::sleep((FRAME * frame).saturating_sub(start.elapsed()));
        race.elapsed = start.elapsed();
        race.uplinks[0].out = WIFI_OUTAGE.contains(&race.elapsed.as_secs_f64());
        for net in [&bonded, &wifi_alone] {
            net.uplink(0).set_outage(race.uplinks[0].out);
        }
        race.observe(&bonded, &tunnel, frame % FRAMES_PER_COLUMN == 0);
        screen.draw(&race)?;
        if race.is_won() || race.elapsed >= TIME_LIMIT {
            break;
        }
    }
    screen.close(&race)
}

impl Race {
    fn observe(&mut self, bonded: &Network, tunnel: &Tunnel, new_column: bool) {
        let column_end = new_column.then_some(self.elapsed);
        for lane in &mut self.lanes {
            lane.received.update(lane.stream.received(), column_end);
        }
        for (n, uplink) in self.uplinks.iter_mut().enumerate() {
            let counters = bonded.uplink(n).counters(Direction::Down);
            uplink.delivered.update(counters.delivered_bytes, column_end);
            uplink.lost = counters.lost + counters.overflowed;
        }
        if new_column || self.is_won() {
            self.recovered = tunnel.client.peer()["recovered"].as_u64().unwrap_or_default();
        }
    }

    fn is_won(&self) -> bool {
        self.lanes[0].received.bytes == FILE_BYTES
    }
}

impl Meter {
    fn update(&mut self, bytes: u64, column_end: Option<Duration>) {
        self.bytes = bytes;
        if let Some(now) = column_end {
            let (then, before) = std::mem::replace(&mut self.column_start, (now, bytes));
            self.mbit.push(Rate::of((bytes - before) as f64, now - then).mbit());
        }
    }

    /// Over about the last second.
    fn recent_mbit(&self) -> f64 {
        let recent = &self.mbit[self.mbit.len().saturating_sub(3)..];
        recent.iter().fold(0.0, |sum, mbit| sum + mbit) / recent.len().max(1) as f64
    }
}
