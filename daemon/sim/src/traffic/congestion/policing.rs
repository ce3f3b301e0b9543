//! BBR's detector of policers. Heavy random loss fools it, which is much of why BBR collapses there.

use ctcp_proto::Time;

/// An interval lasts this many rounds, and ends on a loss.
const INTERVAL_ROUNDS: std::ops::RangeInclusive<u32> = 4..=16;
/// Losses for each delivery that suggest a policer.
const LOSS_THRESHOLD: f64 = 50.0 / 256.0;
/// Two such intervals in a row confirm it, if their rates differ by no more than this share.
const TOLERANCE: f64 = 0.125;
/// For so many rounds the sender then keeps to their mean, without probing.
const POLICED_ROUNDS: u32 = 48;

/// Rates count segments a second.
#[derive(Default)]
pub struct Policing {
    /// When the interval began, and the count of deliveries then.
    start: Option<(Time, u64)>,
    rounds: u32,
    lost: u64,
    suspected: f64,
    pub rate: Option<f64>,
}

impl Policing {
    pub fn observe(&mut self, now: Time, new_round: bool, delivered: u64, lost: u64) {
        self.rounds += u32::from(new_round);
        self.lost += lost;
        let most_rounds = if self.rate.is_some() { POLICED_ROUNDS } else { *INTERVAL_ROUNDS.end() };
        if self.rounds > most_rounds {
            *self = Policing::default();
        }
        if lost == 0 || self.rate.is_some() {
            return;
        }
        let Some((since, before)) = self.start else {
            *self = Policing { start: Some((now, delivered)), ..Policing::default() };
            return;
        };
        let deliveries = (delivered - before) as f64;
        if INTERVAL_ROUNDS.contains(&self.rounds) && self.lost as f64 >= deliveries * LOSS_THRESHOLD {
            let rate = deliveries / (now - since).as_secs_f64();
            let steady = (rate - self.suspected).abs() <= self.suspected * TOLERANCE;
            let confirmed = steady.then_some((rate + self.suspected) / 2.0);
            *self = Policing {
                start: Some((now, delivered)),
                rounds: 0,
                lost: 0,
                suspected: rate,
                rate: confirmed,
            };
        }
    }
}
