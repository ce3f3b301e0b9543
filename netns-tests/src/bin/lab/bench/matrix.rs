//! The cases of the simulator's catalogue that are measured on real kernels, and for how long.

use std::ops::Range;

use ctcp_sim::link::{Rate, at_secs};
use ctcp_sim::{Duplex, Flow, Load, Scenario, Side, Transport, catalogue};

use super::trial::Contender;

/// The rows of the chart of goodput against loss, with their loss in percent.
pub const LOSSES: [(&str, f64); 7] = [
    ("clean", 0.0),
    ("loss-1", 1.0),
    ("loss-2", 2.0),
    ("loss-5", 5.0),
    ("loss-10", 10.0),
    ("loss-15", 15.0),
    ("loss-20", 20.0),
];
pub const FAILOVER: &str = "failover";

/// Long enough for a steady state on a round trip of up to a tenth of a second.
const USUAL: Range<f64> = 3.0..11.0;

/// A case, the seconds in which it is measured, and what its links' description leaves out.
const OTHERS: [(&str, Range<f64>, &str); 17] = [
    ("burst-loss", USUAL, ""),
    ("jitter", USUAL, "the round trip jumps between 40 and 90 ms"),
    ("policer", USUAL, ""),
    ("bloat", USUAL, "a queue of 1 s"),
    ("satellite", 12.0..24.0, ""),
    ("fast", 2.0..6.0, ""),
    ("twins", USUAL, ""),
    ("lopsided", USUAL, ""),
    ("laptop", USUAL, "WiFi and cellular"),
    ("laptop-up", USUAL, "an upload, for which cellular has 10 Mbit/s"),
    (FAILOVER, 5.0..18.0, "the first dies silently for 6 s"),
    ("onward", USUAL, "an upload, which goes on over 100 Mbit/s with 10 ms of queue"),
    ("quic", 0.0..12.0, "an HTTP/3 download, from its start"),
    ("pages", 1.0..11.0, ""),
    ("pages-clean", 1.0..11.0, ""),
    ("pages-busy", 3.0..13.0, "beside a download"),
    ("video", 2.0..12.0, ""),
];

/// Other names that select a row.
const ALIASES: [(&str, &str); 4] =
    [("loss-0", "clean"), ("bursts", "burst-loss"), ("policed", "policer"), ("upload", "laptop-up")];

pub struct Row {
    pub name: &'static str,
    /// The traffic starts at zero, and ends with these seconds.
    pub measured: Range<f64>,
    note: &'static str,
    build: fn(u64) -> Scenario,
}

pub fn rows() -> Vec<Row> {
    let row = |(name, measured, note)| {
        let [(_, build)] = catalogue::select(name)[..] else { panic!("the catalogue has no case {name}") };
        Row { name, measured, note, build }
    };
    LOSSES.map(|(name, _)| (name, USUAL, "")).into_iter().chain(OTHERS).map(row).collect()
}

impl Row {
    /// Its links and flows. The seed draws links that vary at random.
    pub fn scenario(&self, seed: u64) -> Scenario {
        (self.build)(seed).measure(self.measured.start, self.measured.end)
    }

    /// `word` is a name, or what comes before a hyphen in one.
    pub fn is_selected_by(&self, word: &str) -> bool {
        let aliases = ALIASES.iter().filter(|alias| alias.1 == self.name).map(|alias| alias.0);
        let mut rests = aliases.chain([self.name]).filter_map(|name| name.strip_prefix(word));
        rests.any(|rest| rest.is_empty() || rest.starts_with('-'))
    }

    pub fn description(&self) -> String {
        let links: Vec<String> = self.scenario(0).links.iter().map(Duplex::to_string).collect();
        let separator = if self.note.is_empty() { "" } else { "; " };
        format!("`{}`: {}{separator}{}", self.name, links.join(" + "), self.note)
    }

    /// Whether the contender is a way of its own to carry this row's traffic.
    pub fn suits(&self, contender: Contender) -> bool {
        let scenario = self.scenario(0);
        let Flow { load, transport, .. } = scenario.flows[0];
        match load {
            _ if contender == Contender::Accelerated => load == Load::Pages,
            Load::Live(_) => matches!(contender, Contender::Ctcp | Contender::Cubic),
            _ => !contender.is_mptcp() || scenario.links.len() > 1 && transport != Transport::Quic,
        }
    }

    /// What a trial may ask of the processors: the Mbit/s of the links that the contender can use.
    pub fn load(&self, contender: Contender) -> f64 {
        let usable = if contender.is_tunnel() || contender.is_mptcp() { usize::MAX } else { 1 };
        let mut scenario = self.scenario(0);
        scenario.links.truncate(usable);
        capacity(&scenario, &(0.0..self.measured.start + 1.0))
    }
}

/// The IP bytes that all uplinks together could deliver in the first flow's direction, as Mbit/s.
pub fn capacity(scenario: &Scenario, seconds: &Range<f64>) -> f64 {
    let from = scenario.flows.first().map_or(Side::Server, |flow| flow.from);
    let span = at_secs(seconds.start)..at_secs(seconds.end);
    let bytes = scenario.links.iter().map(|link| link.model(from).capacity(span.clone()));
    Rate::of(bytes.sum(), span.end - span.start).mbit()
}
