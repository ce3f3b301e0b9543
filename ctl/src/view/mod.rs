//! What the user sees: styled lines, tables and units, and the console that they go to.

mod line;
pub mod paths;
mod table;
pub mod units;

use std::io::{self, ErrorKind, IsTerminal, Write};

use ctcp_api::config::redact;
use serde::Serialize;

use crate::failure::{Failure, Outcome};

pub use line::{Line, Style, printable};
pub use table::{Column, table};

pub struct Console {
    pub json: bool,
    pub colour: bool,
}

impl Console {
    pub fn new(json: bool) -> Console {
        Console { json, colour: takes_colour(&io::stdout()) }
    }

    /// How wide a table may be. A pipe gets every column.
    pub fn width(&self) -> usize {
        crate::terminal::size().map_or(usize::MAX, |size| size.columns)
    }

    /// Prints `value` under `--json`, and otherwise `lines`.
    pub fn show(&self, value: &impl Serialize, lines: impl FnOnce() -> Vec<Line>) -> Outcome {
        match self.json {
            true => self.write(&(serde_json::to_string_pretty(value).map_err(Failure::new)? + "\n")),
            false => {
                self.write(&lines().iter().map(|line| line.render(self.colour) + "\n").collect::<String>())
            }
        }
    }

    pub fn write(&self, text: &str) -> Outcome {
        let mut out = io::stdout().lock();
        out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => Failure::ClosedPipe,
            _ => Failure::new(format!("cannot write to standard output: {error}")),
        })
    }

    /// Reports a change that was made: in a sentence, or under `--json` as an object.
    pub fn done(&self, sentence: &str, warnings: &[String]) -> Outcome {
        self.warn(warnings);
        self.show(&serde_json::json!({ "ok": true, "warnings": warnings }), || vec![sentence.into()])
    }

    pub fn warn(&self, warnings: &[String]) {
        warnings.iter().for_each(|warning| complain(Style::Warning, "warning: ", warning));
    }

    pub fn error(&self, message: &str) {
        complain(Style::Bad, "error: ", message);
    }
}

fn complain(style: Style, label: &str, message: &str) {
    let line = Line::styled(style, label).plain(redact(message));
    let _ = writeln!(io::stderr(), "{}", line.render(takes_colour(&io::stderr())));
}

fn takes_colour(stream: &impl IsTerminal) -> bool {
    let declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    stream.is_terminal() && !declined && std::env::var_os("TERM").is_none_or(|kind| kind != "dumb")
}
