//! `ctcp-sim papers`: the papers' experiments, as Markdown.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use ctcp_sim::papers::{self, EXPERIMENTS, Table};

use crate::{Fallible, Outcome};

#[derive(Args)]
pub struct Papers {
    /// Profiles, experiments, or `all`
    #[arg(default_value = "all")]
    names: Vec<String>,
    /// Also put each table in this page, in place of the one under its `<!-- NAME -->` line
    #[arg(long, value_name = "FILE")]
    update: Option<PathBuf>,
}

impl Papers {
    pub fn all(&self, out: &mut impl Write) -> Outcome {
        if let Some(name) = self.names.iter().find(|name| papers::select(name).is_empty()) {
            let known: Vec<_> = EXPERIMENTS.iter().map(|experiment| experiment.name).collect();
            return Err(format!(
                "there is no experiment for {name:?}: name a profile or one of {}",
                known.join(", ")
            )
            .into());
        }
        for experiment in self.names.iter().flat_map(|name| papers::select(name)) {
            let table = (experiment.run)();
            writeln!(out, "<!-- {} -->\n{table}", experiment.name)?;
            if let Some(page) = &self.update {
                update(page, experiment.name, &table)
                    .map_err(|error| format!("{}: {error}", page.display()))?;
            }
        }
        Ok(0)
    }
}

fn update(page: &Path, name: &str, table: &Table) -> Fallible<()> {
    let text = papers::splice(&std::fs::read_to_string(page)?, name, table);
    Ok(std::fs::write(page, text.ok_or(format!("add a line `<!-- {name} -->` where its table belongs"))?)?)
}
