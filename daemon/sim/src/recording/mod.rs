//! The figures of many runs as text, so that two builds or settings can be compared.
//!
//! A recording has one line for each run, as `ctcp-sim run --fingerprint` prints it:
//! `NAME SEED FIGURE=VALUE...  MISSED BAR, BAR #FINGERPRINT`. Lines that start with `#` are comments.

mod compare;
mod statistics;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

pub use self::compare::Comparison;
use crate::report::Fingerprint;
use crate::suite::Run;
use crate::{Figure, Report};

const MISSED: &str = "  MISSED ";
/// Ends the line that `ctcp-sim run` prints last, which a recording may hold.
pub const SUMMARY: &str = "runs missed a bar";

/// What is kept of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub name: String,
    pub seed: u64,
    pub figures: Vec<(Figure, f64)>,
    /// As [`Report::misses`].
    pub misses: Vec<String>,
    pub fingerprint: Fingerprint,
}

impl Entry {
    pub fn new(run: &Run, report: &Report) -> Entry {
        Entry {
            name: run.name.clone(),
            seed: run.seed,
            figures: Figure::ALL
                .iter()
                .filter_map(|&figure| Some((figure, report.figure(figure)?)))
                .collect(),
            misses: report.misses(),
            fingerprint: report.fingerprint,
        }
    }

    pub fn figure(&self, figure: Figure) -> Option<f64> {
        self.figures.iter().find(|entry| entry.0 == figure).map(|entry| entry.1)
    }

    /// The line without its fingerprint.
    pub fn summary(&self) -> String {
        let mut line = format!("{:20} {}", self.name, self.seed);
        for (figure, value) in &self.figures {
            line += &format!(" {}={}", figure.name(), figure.format(*value));
        }
        if self.misses.is_empty() { line } else { line + MISSED + &self.misses.join(", ") }
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} #{}", self.summary(), self.fingerprint)
    }
}

impl FromStr for Entry {
    type Err = String;

    fn from_str(line: &str) -> Result<Entry, String> {
        let (line, fingerprint) = line.rsplit_once(" #").ok_or("it does not end in a fingerprint")?;
        let (line, misses) = line.split_once(MISSED).unwrap_or((line, ""));
        let (figures, label): (Vec<&str>, Vec<&str>) =
            line.split_whitespace().partition(|word| word.contains('='));
        let [name @ .., seed] = &label[..] else { return Err("it has no name and seed".to_owned()) };
        let figure = |word: &str| {
            let (name, value) = word.split_once('=')?;
            Some((*Figure::ALL.iter().find(|figure| figure.name() == name)?, value.parse().ok()?))
        };
        Ok(Entry {
            name: name.join(" "),
            seed: seed.parse().map_err(|_| format!("{seed:?} is not a seed"))?,
            figures: figures
                .into_iter()
                .map(|word| figure(word).ok_or_else(|| format!("{word:?} is not a figure with its value")))
                .collect::<Result<_, _>>()?,
            misses: misses.split_terminator(", ").map(str::to_owned).collect(),
            fingerprint: fingerprint.parse().map_err(|_| format!("{fingerprint:?} is not a fingerprint"))?,
        })
    }
}

/// Reads a recording.
pub fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let mut entries = Vec::new();
    let mut seen = HashSet::new();
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        if line.is_empty() || line.starts_with('#') || line.ends_with(SUMMARY) {
            continue;
        }
        let entry: Entry = line.parse().map_err(|error| format!("line {number}: {error}"))?;
        // A run that is there twice would pass for two that agree.
        if !seen.insert((entry.name.clone(), entry.seed)) {
            return Err(format!("line {number}: {:?} at seed {} is there twice", entry.name, entry.seed));
        }
        entries.push(entry);
    }
    Ok(entries)
}
