//! A virtual machine whose processor is taken away for moments.

use std::ops::Range;

use ctcp_proto::Rate;

use super::{Action, Duplex, Scenario, Side};
use crate::{Bar, Figure, Rng};

/// How long a hypervisor keeps the processor at a time: a few of its scheduler's slices.
const STALL_MS: Range<f64> = 2.0..20.0;
const MEAN_STALL_MS: f64 = (STALL_MS.start + STALL_MS.end) / 2.0;

impl Scenario {
    /// Freezes one end of the first tunnel for `share` of the time, in random stalls. Call it last.
    ///
    /// A link goes idle when a stall outlasts its queue, whatever the sender does. So if the frozen end
    /// is the sender, a bar on [`Figure::OfLimit`] becomes that share of what can still be reached.
    pub fn steal(mut self, side: Side, share: f64, seed: u64) -> Scenario {
        assert!(share > 0.0 && share < 1.0, "the stolen share must lie between 0 and 1");
        let mut rng = Rng::new(seed);
        let mut second = 0.0;
        while second < self.seconds {
            second += rng.exponential(MEAN_STALL_MS * (1.0 - share) / share) / 1e3;
            let stall = rng.between(STALL_MS.start, STALL_MS.end) / 1e3;
            self.script.extend((second < self.seconds).then_some((second, Action::Freeze(side, stall))));
            second += stall;
        }
        if self.flows.first().is_some_and(|flow| flow.from == side) {
            let reachable = 1.0 - share * idle_share(&self.links, side);
            for bar in &mut self.bars {
                if let Bar::Least(Figure::OfLimit, least) = bar {
                    *least = (*least * reachable * 1e3).round() / 1e3;
                }
            }
        }
        self
    }
}

/// The share of the stalls' time in which links that began them with full queues are idle, by capacity.
fn idle_share(links: &[Duplex], from: Side) -> f64 {
    let mbit = |link: &Duplex| link.model(from).mbit.typical();
    let idle = |link: &Duplex| {
        let queue_ms =
            Rate::from_mbit(mbit(link)).time_for(link.model(from).queue as f64).as_secs_f64() * 1e3;
        // The mean of what a uniformly drawn stall has beyond the queue.
        let beyond = |stall_ms: f64| (stall_ms - queue_ms).max(0.0).powi(2) / 2.0;
        (beyond(STALL_MS.end) - beyond(STALL_MS.start)) / (STALL_MS.end - STALL_MS.start) / MEAN_STALL_MS
    };
    links.iter().map(|link| mbit(link) * idle(link)).sum::<f64>() / links.iter().map(mbit).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stolen(queue_ms: f64) -> Scenario {
        let download = Scenario::bulk([Duplex::new(100.0, 20.0).queue_ms(queue_ms)]);
        download.least(Figure::OfLimit, 0.8).steal(Side::Server, 0.25, 1)
    }

    #[test]
    fn the_stalls_add_up_to_their_share() {
        let scenario = stolen(50.0);
        let stall =
            |entry: &(f64, Action)| if let Action::Freeze(_, seconds) = entry.1 { seconds } else { 0.0 };
        let share = scenario.script.iter().map(stall).sum::<f64>() / scenario.seconds;
        assert!((0.22..0.28).contains(&share), "{share}");
    }

    #[test]
    fn the_bar_falls_only_by_what_the_queue_cannot_bridge() {
        assert_eq!(stolen(20.0).bars, [Bar::Least(Figure::OfLimit, 0.8)]);
        // Nine of a stall's eleven milliseconds are beyond this queue.
        assert_eq!(stolen(2.0).bars, [Bar::Least(Figure::OfLimit, 0.636)]);
    }
}
