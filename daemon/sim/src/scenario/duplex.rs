//! A link in both directions.

use std::fmt;
use std::time::Duration;

use ctcp_proto::Rate;

use super::Side;
use crate::link::{Curve, Model, Nat, Policer, Throttle, at_secs};

/// A two-way link, for the simulator and the lab alike. What is set applies to both directions, unless its name says otherwise.
#[derive(Clone, Debug)]
pub struct Duplex {
    pub up: Model,
    pub down: Model,
    /// Varies the random losses, beside the seed of a run or the name of a device.
    pub seed: u64,
}

impl Duplex {
    /// A faultless link whose queues hold one round trip.
    pub fn new(mbit: impl Into<Curve>, rtt_ms: impl Into<Curve>) -> Duplex {
        let model = Model::new(mbit, rtt_ms.into().scaled(0.5));
        Duplex { up: model.clone(), down: model, seed: 0 }
    }

    pub fn model(&self, from: Side) -> &Model {
        match from {
            Side::Client => &self.up,
            Side::Server => &self.down,
        }
    }

    pub fn both(self, change: impl Fn(Model) -> Model) -> Duplex {
        Duplex { up: change(self.up), down: change(self.down), ..self }
    }

    /// As `both`, in place: `link.each(|model| model.mtu = 1280)`.
    pub fn each(mut self, change: impl Fn(&mut Model)) -> Duplex {
        change(&mut self.up);
        change(&mut self.down);
        self
    }

    /// Changes only the direction in which `from` sends.
    pub fn one_way(self, from: Side, change: impl FnOnce(Model) -> Model) -> Duplex {
        match from {
            Side::Client => Duplex { up: change(self.up), ..self },
            Side::Server => Duplex { down: change(self.down), ..self },
        }
    }

    /// The queue keeps its length in time.
    pub fn up_mbit(self, mbit: impl Into<Curve>) -> Duplex {
        self.one_way(Side::Client, |up| {
            let queue_ms = Rate::from_mbit(up.mbit.typical()).time_for(up.queue as f64).as_secs_f64() * 1e3;
            Model { mbit: mbit.into(), ..up }.queue_ms(queue_ms)
        })
    }

    pub fn loss(self, loss: impl Into<Curve>) -> Duplex {
        let loss = loss.into();
        self.both(|model| model.loss(loss.clone()))
    }

    /// Loss before the bottleneck, which uses no capacity.
    pub fn early_loss(self, loss: impl Into<Curve>) -> Duplex {
        self.loss(loss).both(|model| Model { loss_first: true, ..model })
    }

    /// Makes losses come in runs of this mean length.
    pub fn bursts(self, burst: f64) -> Duplex {
        self.both(|model| Model { burst, ..model })
    }

    pub fn queue_ms(self, ms: f64) -> Duplex {
        self.both(|model| model.queue_ms(ms))
    }

    pub fn queue_packets(self, packets: usize) -> Duplex {
        self.both(|model| Model { queue: packets * 1500, ..model })
    }

    pub fn jitter_ms(self, ms: f64) -> Duplex {
        self.both(|model| Model { jitter: millis(ms), ..model })
    }

    pub fn reorder(self, share: f64, by_ms: f64) -> Duplex {
        self.both(|model| Model { reorder: share, reorder_by: millis(by_ms), ..model })
    }

    pub fn duplicate(self, share: f64) -> Duplex {
        self.both(|model| Model { duplicate: share, ..model })
    }

    pub fn policer(self, mbit: f64, bucket: usize) -> Duplex {
        self.both(|model| Model { policer: Some(Policer { rate: Rate::from_mbit(mbit), bucket }), ..model })
    }

    /// Polices the flow that is in use at this second, and no later one.
    pub fn throttle(self, second: f64, mbit: f64, bucket: usize) -> Duplex {
        let policer = Policer { rate: Rate::from_mbit(mbit), bucket };
        self.both(|model| Model { throttle: Some(Throttle { from: at_secs(second), policer }), ..model })
    }

    pub fn nat(self, seconds: f64, keeps_port: bool) -> Duplex {
        let nat = Nat { timeout: Duration::from_secs_f64(seconds), keeps_port };
        self.one_way(Side::Client, |up| Model { nat: Some(nat), ..up })
    }

    pub fn mtu(self, mtu: usize) -> Duplex {
        self.both(|model| Model { mtu, ..model })
    }

    pub fn strict_priority(self) -> Duplex {
        self.both(|model| Model { strict_priority: true, ..model })
    }
}

/// The typical rate, round trip and loss of the way down.
impl fmt::Display for Duplex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Model { mbit, delay_ms, loss, burst, policer, .. } = &self.down;
        let rounded = |value: f64| (value * 10.0).round() / 10.0;
        write!(f, "{} Mbit/s", rounded(mbit.typical()))?;
        if let Some(policer) = policer {
            write!(f, " policed to {}", rounded(policer.rate.mbit()))?;
        }
        write!(f, ", {:.0} ms", delay_ms.typical() + self.up.delay_ms.typical())?;
        if loss.typical() > 0.0 {
            write!(f, ", {}% loss", rounded(100.0 * loss.typical()))?;
        }
        if *burst > 1.0 {
            write!(f, " in runs of {burst}")?;
        }
        Ok(())
    }
}

fn millis(ms: f64) -> Duration {
    Duration::from_secs_f64(ms / 1e3)
}
