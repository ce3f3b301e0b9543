//! Medians with their spread, and tables that keep a page of the manual up to date.

use std::path::Path;
use std::{fmt, fs, io};

use ctcp_sim::papers::{Table, splice};

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// The median of some runs, and how far the furthest lay from it. It prints as `22.3 ±0.2`.
#[derive(Clone, Copy)]
pub struct Spread {
    pub median: f64,
    furthest: Option<f64>,
}

impl Spread {
    /// `None` without values.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Spread> {
        let values: Vec<f64> = values.into_iter().collect();
        let median = median(values.clone());
        let furthest = values.iter().map(|value| (value - median).abs()).reduce(f64::max)?;
        Some(Spread { median, furthest: (values.len() > 1).then_some(furthest) })
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(0);
        write!(f, "{:.decimals$}", self.median)?;
        self.furthest.map_or(Ok(()), |furthest| write!(f, " ±{furthest:.decimals$}"))
    }
}

/// The spread of each figure that a run gives.
pub fn spreads<const N: usize>(runs: impl Iterator<Item = [f64; N]>) -> [Spread; N] {
    let runs: Vec<_> = runs.collect();
    std::array::from_fn(|figure| Spread::of(runs.iter().map(|run| run[figure])).expect("there is a run"))
}

/// Puts each table in place of the one under its `<!-- NAME -->` line.
pub fn update(page: &Path, tables: &[(&str, &Table)]) -> io::Result<()> {
    let text = spliced(page, tables)?;
    fs::write(page, text).map_err(|error| about(page, error))?;
    eprintln!("Updated {}", page.display());
    Ok(())
}

/// Fails as `update` would for want of a page or a mark, before minutes are spent on measuring.
pub fn check_marks(page: &Path, names: &[&str]) -> io::Result<()> {
    let empty = Table::new(&[""]);
    spliced(page, &names.iter().map(|name| (*name, &empty)).collect::<Vec<_>>()).map(drop)
}

fn spliced(page: &Path, tables: &[(&str, &Table)]) -> io::Result<String> {
    let text = fs::read_to_string(page).map_err(|error| about(page, error))?;
    tables.iter().try_fold(text, |text, (name, table)| {
        splice(&text, name, table)
            .ok_or_else(|| about(page, format!("add a line `<!-- {name} -->` where that table belongs")))
    })
}

fn about(page: &Path, error: impl fmt::Display) -> io::Error {
    io::Error::other(format!("{}: {error}", page.display()))
}
