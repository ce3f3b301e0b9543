//! Random links of every kind, to find where the defaults do worst.

use std::fmt;
use std::str::FromStr;

use crate::link::{Curve, Model};
use crate::{Bar, Duplex, Figure, Flow, Report, Rng, Scenario, Side};

/// Full packets in a second at 1 Mbit/s.
const PACKETS_PER_MBIT: f64 = 1e6 / 8.0 / 1500.0;
/// A case lasts at least this many of its longest round trips, so that it shows a steady state.
const ROUND_TRIPS: f64 = 80.0;
const MAX_SECONDS: f64 = 60.0;
/// In Mbit/s times ms: 1.5 MB in flight, which leaves the 4 MB send buffer of the TCP inside room.
const MAX_BDP: f64 = 12_000.0;
/// As shares of a case's length: when its links change, when a spell ends, and when measuring starts.
const CHANGE: f64 = 0.25;
const RECOVERY: f64 = 0.4;
const WARMUP: f64 = 0.5;

/// What a case should reach: little enough to ask of the worst links.
const OF_LIMIT: f64 = 0.70;
const OF_BEST: f64 = 0.95;

/// The share of cases in which one host's processor is stolen, and for how much of the time.
const STALLING_CASES: f64 = 0.15;
const STOLEN: (f64, f64) = (0.1, 1.0 / 3.0);

/// About how many packets a case carries, unless told otherwise, and the fewest that show anything.
pub const PACKETS: u64 = 60_000;
pub const LEAST_PACKETS: u64 = 1000;

/// All that a case is drawn from. It is written `137`, or `137/20000` with an unusual count of packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id {
    pub number: u64,
    pub packets: u64,
}

impl Id {
    pub fn new(number: u64) -> Id {
        Id { number, packets: PACKETS }
    }

    pub fn case(self) -> Case {
        case(self.number, self.packets)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.packets {
            PACKETS => write!(f, "{}", self.number),
            packets => write!(f, "{}/{packets}", self.number),
        }
    }
}

impl FromStr for Id {
    type Err = String;

    fn from_str(text: &str) -> Result<Id, String> {
        let parts = text.split_once('/').map(|(number, packets)| (number.parse(), packets.parse()));
        match parts.unwrap_or((text.parse(), Ok(PACKETS))) {
            (Ok(number), Ok(packets @ LEAST_PACKETS..)) => Ok(Id { number, packets }),
            _ => Err(format!("{text:?} is not a case of the sweep")),
        }
    }
}

pub struct Case {
    pub scenario: Scenario,
    /// One line.
    pub description: String,
}

/// The case with this number, cut to last about `packets` full packets.
pub fn case(number: u64, packets: u64) -> Case {
    let mut rng = Rng::new(number);
    let paths = [1, 1, 1, 1, 2, 2, 2, 3, 4][rng.below(9)];
    let total_mbit = rng.log_between(0.1, 1000.0);
    let seconds = (packets as f64 / (total_mbit * PACKETS_PER_MBIT)).min(MAX_SECONDS);
    let max_rtt_ms = (seconds * 1e3 / ROUND_TRIPS).min(MAX_BDP / total_mbit).clamp(1.0, 700.0);
    let from = Side::BOTH[usize::from(rng.chance(0.7))];
    let weights: Vec<f64> = (0..paths).map(|_| rng.log_between(1.0, 20.0)).collect();
    let (links, notes): (Vec<Duplex>, Vec<String>) = weights
        .iter()
        .map(|weight| {
            let mbit = (total_mbit * weight / weights.iter().sum::<f64>()).max(0.1);
            // The larger of two draws, as very short round trips would otherwise take most cases.
            let rtt_ms = rng.log_between(1.0, max_rtt_ms).max(rng.log_between(1.0, max_rtt_ms));
            Draft { rng: &mut rng, from, seconds, mbit, rtt_ms, max_rtt_ms, notes: String::new() }.link()
        })
        .unzip();
    let scenario =
        Scenario::new(links).flow(Flow { from, ..Flow::bulk() }).measure(seconds * WARMUP, seconds);
    let scenario = Scenario { sample_ms: seconds * 10.0, ..scenario }.least(Figure::OfLimit, OF_LIMIT);
    let direction = if from == Side::Client { "up" } else { "down" };
    let mut case = Case {
        scenario: if paths > 1 { scenario.least(Figure::OfBest, OF_BEST) } else { scenario },
        description: format!("{direction} {seconds:.0}s: {}", notes.join(" + ")),
    };
    // Drawn last, like anything that is added later, so that a number keeps its links.
    if rng.chance(STALLING_CASES) {
        let (side, share) = (Side::BOTH[rng.below(2)], rng.between(STOLEN.0, STOLEN.1));
        case.scenario = case.scenario.steal(side, share, rng.bits());
        case.description += &format!("; {:.0}% stolen from the {side:?}", share * 100.0).to_lowercase();
    }
    case
}

/// How a case did against its bars: under 1 if it missed one.
pub fn score(report: &Report) -> f64 {
    let ratio = |bar: &Bar| match *bar {
        Bar::Least(figure, least) => Some(report.figure(figure)? / least),
        Bar::Most(figure, most) => Some(most / report.figure(figure)?),
    };
    report.scenario.bars.iter().filter_map(ratio).fold(f64::INFINITY, f64::min)
}

/// One random link in the making. `mbit` and `rtt_ms` are its best rate and its first round trip.
struct Draft<'a> {
    rng: &'a mut Rng,
    from: Side,
    seconds: f64,
    mbit: f64,
    rtt_ms: f64,
    max_rtt_ms: f64,
    notes: String,
}

impl Draft<'_> {
    fn link(mut self) -> (Duplex, String) {
        self.notes = format!("{:.1}Mbit {:.0}ms", self.mbit, self.rtt_ms);
        let link = Duplex::new(self.rate(), self.round_trip());
        let link = self.queue(link);
        let link = self.loss(link);
        (self.defect(link), self.notes)
    }

    fn note(&mut self, note: &str) {
        self.notes = format!("{} {note}", self.notes);
    }

    fn step(&self, before: f64, after: f64) -> Curve {
        Curve::steps(before, &[(self.seconds * CHANGE, after)])
    }

    fn rate(&mut self) -> Curve {
        let (mbit, seed) = (self.mbit, self.rng.bits());
        let (note, curve) = match self.rng.below(14) {
            0 if mbit >= 10.0 => ("rate/100", self.step(mbit, mbit / 100.0)),
            1 if mbit >= 1.0 => ("rate/10", self.step(mbit, mbit / 10.0)),
            2 if mbit >= 1.0 => ("rate*10", self.step(mbit / 10.0, mbit)),
            3 if mbit >= 0.5 => ("wandering", Curve::walk(mbit / 5.0..mbit, 0.15, 200.0, seed)),
            4 if self.seconds >= 20.0 && mbit >= 1.0 => ("cellular", Curve::cellular(mbit, seed)),
            _ => return mbit.into(),
        };
        self.note(note);
        curve
    }

    fn round_trip(&mut self) -> Curve {
        if !self.rng.chance(0.12) {
            return self.rtt_ms.into();
        }
        let later = (self.rtt_ms * self.rng.log_between(0.1, 10.0)).clamp(1.0, self.max_rtt_ms);
        self.note(&format!("then {later:.0}ms"));
        self.step(self.rtt_ms, later)
    }

    fn queue(&mut self, link: Duplex) -> Duplex {
        let packets_per_ms = link.down.mbit.typical() * PACKETS_PER_MBIT / 1e3;
        // No device buffers less than a fraction of a millisecond, or seconds at a gigabit.
        let least = (packets_per_ms * 0.3).max(4.0);
        let most = (packets_per_ms * (self.seconds * 100.0).min(3000.0)).max(least);
        let packets = self.rng.log_between(least, most);
        self.note(&format!("queue={packets:.0}p/{:.0}ms", packets / packets_per_ms));
        link.queue_packets(packets.round() as usize)
    }

    fn loss(&mut self, link: Duplex) -> Duplex {
        let loss = self.rng.log_between(0.003, 0.3);
        let (kind, link) = match self.rng.below(10) {
            0 | 1 => ("loss", link.loss(loss)),
            2 => ("early-loss", link.early_loss(loss)),
            3 => ("burst-loss", link.loss(loss).bursts(self.rng.log_between(2.0, 10.0))),
            4 => ("forward-loss", link.one_way(self.from, |model| model.loss(loss))),
            5 => ("return-loss", link.one_way(self.from.other(), |model| model.loss(loss))),
            6 => {
                self.note("lossy-spell");
                return link.loss(Curve::spell(0.0, 0.6, self.seconds * CHANGE..self.seconds * RECOVERY));
            }
            _ => return link,
        };
        self.note(&format!("{kind}={:.1}%", loss * 100.0));
        link
    }

    fn defect(&mut self, link: Duplex) -> Duplex {
        let spread_ms = self.rtt_ms * self.rng.between(0.1, 0.8);
        let (note, link) = match self.rng.below(10) {
            0 => (format!("jitter={spread_ms:.1}ms"), link.jitter_ms(spread_ms)),
            1 => (
                format!("reorder={spread_ms:.1}ms"),
                link.reorder(self.rng.log_between(0.01, 0.3), spread_ms),
            ),
            2 if self.mbit >= 0.4 => {
                let mbit = self.mbit / 4.0;
                let bucket = (mbit * 125.0 * self.rng.log_between(5.0, 200.0)).max(6000.0);
                (format!("policer={mbit:.1}Mbit/{:.0}kB", bucket / 1e3), link.policer(mbit, bucket as usize))
            }
            3 if self.mbit >= 0.5 => {
                let mbit = (self.mbit / self.rng.log_between(5.0, 50.0)).max(0.1);
                let narrow = |back| Model { mbit: mbit.into(), ..back }.queue_ms(100.0);
                (format!("return={mbit:.1}Mbit"), link.one_way(self.from.other(), narrow))
            }
            _ => return link,
        };
        self.note(&note);
        link
    }
}
