//! The links that are measured.

use std::ops::Range;
use std::time::Duration;

use ctcp_sim::link::{Policer, Rate, at_secs};
use netns_tests::{Direction, Shape};

use crate::wifi_and_cellular;

/// The loss rates, in percent, of the chart of goodput against loss.
pub const LOSSES: [u32; 7] = [0, 1, 2, 5, 10, 15, 20];
pub const FAILOVER: &str = "failover";

pub struct Row {
    pub name: String,
    pub description: String,
    pub uplinks: Vec<Shape>,
    pub direction: Direction,
    /// The seconds in which goodput counts. The flow starts at zero, and ends with them.
    pub measured: Range<f64>,
    /// The seconds in which the first uplink passes nothing.
    pub outage: Option<Range<f64>>,
    /// Whether a call runs beside the flow.
    pub call: bool,
    /// Whether it needs the processors to itself.
    pub alone: bool,
}

impl Row {
    fn new(name: &str, description: &str, uplinks: &[Shape]) -> Row {
        let (name, description, uplinks) = (name.into(), description.into(), uplinks.to_vec());
        Row {
            name,
            description,
            uplinks,
            direction: Direction::Down,
            measured: 3.0..11.0,
            outage: None,
            call: false,
            alone: false,
        }
    }

    /// The IP bytes that all uplinks together could deliver, as Mbit/s.
    pub fn capacity(&self, seconds: &Range<f64>) -> f64 {
        let span = at_secs(seconds.start)..at_secs(seconds.end);
        let bytes = self.uplinks.iter().enumerate().map(|(n, shape)| {
            let model = if self.direction == Direction::Up { &shape.up } else { &shape.down };
            let outage = self.outage.clone().filter(|_| n == 0).unwrap_or_default();
            model.clone().outage(outage).capacity(span.clone())
        });
        Rate::of(bytes.sum(), span.end - span.start).mbit()
    }
}

pub fn loss_row_name(percent: u32) -> String {
    format!("loss-{percent}")
}

pub fn rows() -> Vec<Row> {
    let losses = LOSSES.map(|percent| {
        let link = Shape::new(25.0, 25.0).loss(f64::from(percent) / 100.0);
        Row::new(&loss_row_name(percent), &format!("25 Mbit/s, 25 ms, {percent}% loss"), &[link])
    });
    losses.into_iter().chain(one_uplink()).chain(two_uplinks()).collect()
}

fn one_uplink() -> [Row; 6] {
    let policer = Some(Policer { rate: Rate::from_mbit(10.0), bucket: 50_000 });
    [
        Row::new(
            "bursts",
            "25 Mbit/s, 25 ms, 5% loss in runs of 8",
            &[Shape::new(25.0, 25.0).loss(0.05).bursts(8.0)],
        ),
        Row::new(
            "jitter",
            "25 Mbit/s, 25 ms, 1% loss, up to 10 ms of jitter each way",
            &[Shape::new(25.0, 25.0)
                .loss(0.01)
                .queue_ms(60.0)
                .each(|model| model.jitter = Duration::from_millis(10))],
        ),
        Row::new(
            "policed",
            "50 Mbit/s policed to 10, 30 ms",
            &[Shape::new(50.0, 30.0).each(|model| model.policer = policer)],
        ),
        Row {
            call: true,
            ..Row::new(
                "bloat",
                "20 Mbit/s, 40 ms, a queue of 1 s",
                &[Shape::new(20.0, 40.0).queue_ms(1000.0)],
            )
        },
        Row {
            measured: 10.0..22.0,
            ..Row::new("satellite", "10 Mbit/s, 600 ms, 2% loss", &[Shape::new(10.0, 600.0).loss(0.02)])
        },
        Row {
            alone: true,
            ..Row::new("fast", "300 Mbit/s, 20 ms, 2% loss", &[Shape::new(300.0, 20.0).loss(0.02)])
        },
    ]
}

fn two_uplinks() -> [Row; 5] {
    let laptop = wifi_and_cellular();
    let twin = Shape::new(20.0, 15.0).loss(0.15);
    let lopsided = [Shape::new(50.0, 10.0), Shape::new(3.0, 200.0).loss(0.03).queue_ms(500.0)];
    [
        Row::new("twins", "Two of 20 Mbit/s, 15 ms, 15% loss", &[twin.clone(), twin]),
        Row::new("lopsided", "50 Mbit/s, 10 ms, and 3 Mbit/s, 200 ms, 3% loss", &lopsided),
        Row {
            call: true,
            ..Row::new(
                "laptop",
                "WiFi (50 Mbit/s, 20 ms, 2% loss) and cellular (30 Mbit/s, 70 ms, 0.1%)",
                &laptop,
            )
        },
        Row {
            direction: Direction::Up,
            ..Row::new("upload", "The same, upwards, where cellular has 10 Mbit/s", &laptop)
        },
        Row {
            measured: 3.0..16.0,
            outage: Some(6.0..11.0),
            call: true,
            ..Row::new(FAILOVER, "WiFi and cellular; the WiFi dies silently for 5 s", &laptop)
        },
    ]
}
