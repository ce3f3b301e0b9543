//! The log: one line for each record, whatever a peer put into it, and only so many lines a second.
//!
//! Each level has its own budget. What a peer can cause at will is `info`, so it cannot hide a warning or an error.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Mutex;
use std::time::Duration;

use log::{Level, Log, Metadata, Record};

use super::clock;
use super::rate_limit::RateLimit;
use crate::protocol::Time;

/// The lasting rate of one level: some 20 MB a day at most, however a peer or a link misbehaves.
const LINE_INTERVAL: Duration = Duration::from_millis(500);

/// Enough for a start with many warnings, or for every path of a few peers changing at once.
const BURST_LINES: u32 = 200;

pub fn start() {
    let mut builder = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("info"));
    let journal = std::env::var_os("JOURNAL_STREAM").is_some();
    builder.format(move |out, record| {
        let text = escape(&record.args().to_string());
        if journal {
            writeln!(out, "<{}>{text}", syslog_priority(record.level()))
        } else {
            writeln!(out, "{} {:<5} {text}", out.timestamp_millis(), record.level())
        }
    });
    let inner = builder.build();
    log::set_max_level(inner.filter());
    let _ = log::set_logger(Box::leak(Box::new(Limited { inner, budgets: Mutex::default() })));
}

/// The reason for a failed exit, which neither the filter nor the rate limit may hold back.
pub fn fatal(message: &str) {
    let _ = writeln!(std::io::stderr(), "ctcpd: {}", escape(message));
}

fn syslog_priority(level: Level) -> u8 {
    match level {
        Level::Error => 3,
        Level::Warn => 4,
        Level::Info => 6,
        Level::Debug | Level::Trace => 7,
    }
}

/// Spells out what could forge a line, steer a terminal or reverse the text.
fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

struct Limited {
    inner: env_logger::Logger,
    budgets: Mutex<Budgets>,
}

#[derive(Default)]
struct Budgets(BTreeMap<Level, Budget>);

struct Budget {
    limit: RateLimit,
    suppressed: u64,
}

impl Budgets {
    /// If a line may be written: how many of its level were held back since the last.
    fn admit(&mut self, now: Time, level: Level) -> Option<u64> {
        let fresh = || Budget { limit: RateLimit::new(LINE_INTERVAL, BURST_LINES), suppressed: 0 };
        let budget = self.0.entry(level).or_insert_with(fresh);
        if !budget.limit.admit(now) {
            budget.suppressed += 1;
            return None;
        }
        Some(std::mem::take(&mut budget.suppressed))
    }
}

impl Log for Limited {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.inner.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        // Whoever asks for debug output wants all of it.
        if self.inner.filter() <= Level::Info && self.inner.matches(record) {
            match self.budgets.lock().map_or(Some(0), |mut it| it.admit(clock::now(), record.level())) {
                None => return,
                Some(0) => {}
                Some(lines) => self.inner.log(
                    &Record::builder()
                        .metadata(record.metadata().clone())
                        .args(format_args!("{lines} lines were left out of the log"))
                        .build(),
                ),
            }
        }
        self.inner.log(record);
    }

    fn flush(&self) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_a_peer_cannot_forge_a_line_or_steer_the_terminal() {
        assert_eq!(escape("é\nERROR \x1b[2J\u{202e}"), "é\\nERROR \\u{1b}[2J\\u{202e}");
    }

    #[test]
    fn a_flood_is_cut_off_and_then_counted_and_hides_no_error() {
        let mut budgets = Budgets::default();
        let written = (0..1000).filter_map(|_| budgets.admit(Time::ZERO, Level::Info)).count();
        assert_eq!(written, BURST_LINES as usize);
        assert_eq!([Level::Warn, Level::Error].map(|level| budgets.admit(Time::ZERO, level)), [Some(0); 2]);
        assert_eq!(
            budgets.admit(Time::ZERO + LINE_INTERVAL, Level::Info),
            Some(1000 - u64::from(BURST_LINES))
        );
    }
}
