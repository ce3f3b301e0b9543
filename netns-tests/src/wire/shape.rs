//! What an emulated link is like.

use ctcp_sim::link::{Curve, Model};

/// Both directions of a link. The models' fields hold all that the methods here do not reach.
#[derive(Clone, Debug)]
pub struct Shape {
    pub up: Model,
    pub down: Model,
    /// Chooses the random losses, together with the interface's name.
    pub seed: u64,
}

impl Shape {
    /// A faultless link, the same both ways, whose queues hold one round trip.
    pub fn new(mbit: f64, rtt_ms: f64) -> Shape {
        let model = Model::new(mbit, rtt_ms / 2.0);
        Shape { up: model.clone(), down: model, seed: 0 }
    }

    /// Loses this share of the packets each way.
    pub fn loss(self, share: impl Into<Curve>) -> Shape {
        let share = share.into();
        self.each(|model| model.loss = share.clone())
    }

    /// Makes the losses come in runs of this mean length.
    pub fn bursts(self, packets: f64) -> Shape {
        self.each(|model| model.burst = packets)
    }

    pub fn queue_ms(self, ms: f64) -> Shape {
        self.each(|model| *model = model.clone().queue_ms(ms))
    }

    /// Gives the way up another rate, with a queue that lasts as long as before.
    pub fn up_mbit(mut self, mbit: f64) -> Shape {
        self.up.queue = (self.up.queue as f64 * mbit / self.up.mbit.typical()) as usize;
        self.up.mbit = mbit.into();
        self
    }

    /// Changes both directions.
    pub fn each(mut self, change: impl Fn(&mut Model)) -> Shape {
        change(&mut self.up);
        change(&mut self.down);
        self
    }
}
