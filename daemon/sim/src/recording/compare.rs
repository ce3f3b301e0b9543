//! What got better and worse between two recordings.
//!
//! Any change of behaviour sends a run down another path, much as another seed would. So a figure counts
//! as changed only if it moved by more than its spread across seeds explains, and by enough to matter.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use super::Entry;
use super::statistics::{is_nonzero, mean, means_differ};
use crate::{Figure, sweep};

/// How many of the sweep's cases are named for each direction.
const LARGEST_MOVES: usize = 6;
/// Stands for an infinite delay, which has no mean.
const HUGE: f64 = 1e6;

/// The same run, before and after.
type Pair<'a> = [&'a Entry; 2];

/// A figure's means, before and after.
struct Change {
    subject: String,
    figure: Figure,
    means: [f64; 2],
}

impl Change {
    fn is_better(&self) -> bool {
        (self.means[1] > self.means[0]) == self.figure.more_is_better()
    }

    fn matters(&self) -> bool {
        (self.means[1] - self.means[0]).abs() >= self.figure.tolerance(self.means[0])
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [before, after] = self.means.map(|mean| self.figure.format(mean));
        write!(f, "{:28} {:13} {before:>8} -> {after}", self.subject, self.figure.name())
    }
}

pub struct Comparison<'a> {
    catalogue: Vec<Pair<'a>>,
    sweep: Vec<Pair<'a>>,
    /// Runs that only one recording has.
    unpaired: usize,
    changes: Vec<Change>,
}

impl<'a> Comparison<'a> {
    pub fn new(before: &'a [Entry], after: &'a [Entry]) -> Result<Comparison<'a>, String> {
        let key = |entry: &'a Entry| (entry.name.as_str(), entry.seed);
        let earlier: HashMap<_, _> = before.iter().map(|entry| (key(entry), entry)).collect();
        let pairs: Vec<Pair> = after.iter().filter_map(|new| Some([*earlier.get(&key(new))?, new])).collect();
        if pairs.is_empty() {
            return Err("the recordings have no run in common: record the same cases and seeds".to_owned());
        }
        let unpaired = before.len() + after.len() - 2 * pairs.len();
        let mut changes: Vec<Change> =
            by_case(&pairs).values().flat_map(|seeds| case_changes(seeds)).collect();
        let (sweep, catalogue): (Vec<Pair>, Vec<Pair>) =
            pairs.into_iter().partition(|pair| pair[0].name.parse::<sweep::Id>().is_ok());
        changes.extend(overall_changes("(the catalogue's mean)", &catalogue));
        changes.extend(overall_changes("(the sweep's mean)", &sweep));
        Ok(Comparison { catalogue, sweep, unpaired, changes })
    }

    /// How many figures got worse.
    pub fn regressions(&self) -> usize {
        self.changes.iter().filter(|change| !change.is_better()).count()
    }

    /// The catalogue's cases that meet their bars at every seed in one recording, and not in the other.
    fn crossings(&self) -> Vec<String> {
        let describe = |(name, seeds): (&str, Vec<Pair>)| {
            let [before, after] = missed(&seeds);
            let example = seeds.iter().flatten().find_map(|run| run.misses.first())?;
            ((before == 0) != (after == 0)).then(|| {
                format!("{name:28} missed at {before} -> {after} of {} seeds: {example}", seeds.len())
            })
        };
        by_case(&self.catalogue).into_iter().filter_map(describe).collect()
    }

    /// The sweep's cases whose share of the limit fell most, and those where it rose most.
    fn largest_moves(&self) -> Vec<Change> {
        let figure = Figure::OfLimit;
        let change = |(name, seeds): (&str, Vec<Pair>)| Change {
            subject: name.to_owned(),
            figure,
            means: values(&seeds, figure).map(|side| mean(&side)),
        };
        let mut moves: Vec<Change> =
            by_case(&self.sweep).into_iter().map(change).filter(Change::matters).collect();
        moves.sort_by(|a, b| (a.means[1] - a.means[0]).total_cmp(&(b.means[1] - b.means[0])));
        if moves.len() > 2 * LARGEST_MOVES {
            moves.drain(LARGEST_MOVES..moves.len() - LARGEST_MOVES);
        }
        moves
    }
}

impl fmt::Display for Comparison<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes = |better| self.changes.iter().filter(move |change| change.is_better() == better);
        section(f, "Better", changes(true))?;
        section(f, "Worse", changes(false))?;
        section(f, "Bars crossed, perhaps by luck", self.crossings())?;
        section(f, "The sweep's largest moves, perhaps by luck", self.largest_moves())?;
        for (name, pairs) in [("catalogue", &self.catalogue), ("sweep", &self.sweep)] {
            if pairs.is_empty() {
                continue;
            }
            let same = pairs.iter().filter(|[old, new]| old.fingerprint == new.fingerprint).count();
            let [before, after] = missed(pairs);
            write!(f, "{name}: {same} of {} runs identical; missed a bar: {before} -> {after}", pairs.len())?;
            match values(pairs, Figure::OfLimit) {
                [old, _] if old.is_empty() => writeln!(f)?,
                [old, new] => writeln!(f, "; mean of_limit {:.3} -> {:.3}", mean(&old), mean(&new))?,
            }
        }
        if self.unpaired > 0 {
            writeln!(f, "{} runs are in one recording only, and were left out", self.unpaired)?;
        }
        writeln!(f, "{} figures better, {} worse", changes(true).count(), self.regressions())
    }
}

fn section(
    f: &mut fmt::Formatter<'_>,
    heading: &str,
    lines: impl IntoIterator<Item = impl fmt::Display>,
) -> fmt::Result {
    let mut lines = lines.into_iter().peekable();
    if lines.peek().is_some() {
        writeln!(f, "{heading}:")?;
    }
    lines.try_for_each(|line| writeln!(f, "  {line}"))
}

fn by_case<'a>(pairs: &[Pair<'a>]) -> BTreeMap<&'a str, Vec<Pair<'a>>> {
    let mut cases: BTreeMap<_, Vec<_>> = BTreeMap::new();
    pairs.iter().for_each(|pair| cases.entry(pair[0].name.as_str()).or_default().push(*pair));
    cases
}

/// How many runs missed a bar, before and after.
fn missed(pairs: &[Pair]) -> [usize; 2] {
    [0, 1].map(|side| pairs.iter().filter(|pair| !pair[side].misses.is_empty()).count())
}

/// A figure before and after, in the runs in which it tells something of its own.
fn values(pairs: &[Pair], figure: Figure) -> [Vec<f64>; 2] {
    let telling = |pair: &&Pair| !figure.follows_goodput() || pair[0].figure(Figure::OfLimit).is_none();
    let both = |[old, new]: &Pair| Some((old.figure(figure)?.min(HUGE), new.figure(figure)?.min(HUGE)));
    let (before, after) = pairs.iter().filter(telling).filter_map(both).unzip();
    [before, after]
}

fn case_changes(seeds: &[Pair]) -> Vec<Change> {
    let change = |&figure: &Figure| {
        let [before, after] = values(seeds, figure);
        // Where the seed also draws the link, only the paired test sees through the spread.
        let differences: Vec<f64> = before.iter().zip(&after).map(|(old, new)| new - old).collect();
        let means = [mean(&before), mean(&after)];
        (means_differ(&before, &after) || is_nonzero(&differences)).then(|| Change {
            subject: seeds[0][0].name.clone(),
            figure,
            means,
        })
    };
    Figure::ALL.iter().filter_map(change).filter(Change::matters).collect()
}

/// Shifts that are too small to show in one case, but that many runs share.
fn overall_changes(subject: &str, pairs: &[Pair]) -> Vec<Change> {
    let change = |&figure: &Figure| {
        let [before, after] = values(pairs, figure);
        // In proportion, or the cases with the largest values would decide alone.
        let shift = |(old, new): (&f64, &f64)| (new - old) / (old + new + figure.tolerance(0.0));
        let shifts: Vec<f64> = before.iter().zip(&after).map(shift).collect();
        let means = [mean(&before), mean(&after)];
        let agree = mean(&shifts) * (means[1] - means[0]) > 0.0;
        let visible = figure.format(means[0]) != figure.format(means[1]);
        (is_nonzero(&shifts) && agree && visible).then(|| Change {
            subject: subject.to_owned(),
            figure,
            means,
        })
    };
    if by_case(pairs).len() > 1 { Figure::ALL.iter().filter_map(change).collect() } else { Vec::new() }
}
