//! What each table shows of a contender's runs on a row.

use super::trial::Trial;
use crate::figures::Spread;

pub struct Layout {
    /// Its mark in the manual.
    pub name: &'static str,
    pub caption: &'static str,
    /// `None` if the row has no such traffic.
    pub cell: fn(&[&Trial]) -> Option<String>,
}

pub const TABLES: [Layout; 4] = [
    Layout {
        name: "goodput",
        caption: "Goodput of one flow in Mbit/s, and its share of all that the links can deliver",
        cell: |runs| {
            let (mbit, share) = (spread(runs, Trial::goodput)?, spread(runs, Trial::of_capacity)?);
            Some(format!("{mbit:.1} ({:.2})", share.median))
        },
    },
    Layout {
        name: "call",
        caption: "A call beside that flow: the 95th percentile of one-way delay, loss, and the longest silence",
        cell: |runs| {
            let delay = spread(runs, |run| Some(run.call()?.delay(0.95).as_secs_f64() * 1e3))?;
            let lost = spread(runs, |run| run.call().map(|leg| 100.0 * leg.lost() as f64 / leg.sent as f64))?;
            let silence = spread(runs, |run| Some(run.call()?.longest_silence.as_secs_f64() * 1e3))?;
            Some(format!("{delay} ms, {lost:.1}%, {silence} ms"))
        },
    },
    Layout {
        name: "pages",
        caption: "The mean time to load a page, in ms",
        cell: |runs| Some(spread(runs, Trial::page_ms)?.to_string()),
    },
    Layout {
        name: "video",
        caption: "Frames of live video that were late or incomplete; without a tunnel, Cubic stands for plain UDP",
        cell: |runs| Some(format!("{:.1}%", spread(runs, Trial::late_percent)?)),
    },
];

pub fn spread(runs: &[&Trial], figure: impl Fn(&Trial) -> Option<f64>) -> Option<Spread> {
    Spread::of(runs.iter().filter_map(|run| figure(run)))
}
