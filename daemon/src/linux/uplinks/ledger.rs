//! The state file, and the calendar by which its counts start again.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::linux::error::Error;
use crate::linux::files;

const VERSION: u64 = 1;

/// A clock that comes back by more than a month, to where the period before had ended, had leapt ahead.
const LONGEST_PERIOD_DAYS: i32 = 31;

/// A router without a battery starts at the date of its firmware, which may be this far behind.
const LONGEST_STOP_DAYS: i32 = 20 * 365;

/// A clock that shows an earlier year has not been set.
const EARLIEST_YEAR: i16 = 2025;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    version: u64,
    pub uplinks: BTreeMap<String, Record>,
}

/// One uplink's usage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    #[serde(flatten)]
    pub current: Count,
    /// The period before, kept in case the clock that ended it turns out to have been wrong.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    previous: Option<Count>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub bytes: u64,
    /// The latest day, in UTC, known to be in this period.
    #[serde(with = "iso_date")]
    pub day: Date,
}

impl Record {
    pub fn new(today: Date) -> Record {
        Record { current: Count { bytes: 0, day: today }, previous: None }
    }

    /// Starts a new period once a reset day has passed. A clock that goes back never lowers the count.
    pub fn turn_to(&mut self, today: Date, reset_day: u8) {
        let start = period_start(today, reset_day);
        if self.current.day < start {
            *self = Record { previous: Some(self.current), ..Record::new(today) };
        } else if self.current.day <= today {
            self.current.day = today;
        } else if (self.current.day - today).get_days() > self.credible_lead(today) {
            let carried = self.previous.filter(|previous| previous.day >= start).map_or(0, |it| it.bytes);
            let bytes = self.current.bytes.saturating_add(carried);
            *self = Record { current: Count { bytes, day: today }, previous: None };
        }
    }

    /// By how many days the count may be ahead of the clock before the count's date is taken for the wrong one.
    fn credible_lead(&self, today: Date) -> i32 {
        match self.previous {
            _ if today.year() < EARLIEST_YEAR => i32::MAX,
            Some(previous) if previous.day <= today => LONGEST_PERIOD_DAYS,
            _ => LONGEST_STOP_DAYS,
        }
    }
}

/// The latest reset day that is not after `today`.
fn period_start(today: Date, reset_day: u8) -> Date {
    let in_month_of = |date: Date| {
        let day = (reset_day as i8).clamp(1, date.days_in_month());
        date.with().day(day).build().unwrap_or(date)
    };
    let this_month = in_month_of(today);
    if this_month <= today {
        this_month
    } else {
        in_month_of(today.first_of_month().yesterday().unwrap_or(today))
    }
}

/// Why there is no ledger to go on from.
#[derive(Debug)]
pub enum Unusable {
    /// The file has been moved aside, and a new one may be written.
    Damaged(Error),
    /// The file must be left as it is.
    Untouchable(Error),
}

impl Ledger {
    pub fn new(uplinks: BTreeMap<String, Record>) -> Ledger {
        Ledger { version: VERSION, uplinks }
    }

    pub fn load(path: &Path) -> Result<Ledger, Unusable> {
        let action = format!("read the data usage in {}", path.display());
        let untouchable = |cause: String, remedy: &str| {
            let remedy =
                format!("usage counts from zero and is not saved until you {remedy} and restart ctcpd");
            Unusable::Untouchable(Error::cannot(&action, cause, &remedy))
        };
        let text = match std::fs::read(path) {
            Ok(text) => text,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Ledger::new(BTreeMap::new())),
            Err(cause) => return Err(untouchable(cause.to_string(), "mend that or change state_file,")),
        };
        let version =
            serde_json::from_slice::<serde_json::Value>(&text).ok().and_then(|all| all["version"].as_u64());
        if let Some(newer) = version.filter(|version| *version > VERSION) {
            let cause = format!("it has version {newer}, from a newer release");
            return Err(untouchable(cause, "upgrade or move the file away,"));
        }
        serde_json::from_slice(&text).map_err(|cause| {
            let names = (1..).map(|n| files::with_suffix(path, &format!(".damaged{n}")));
            let aside = names.into_iter().find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
            let cause = format!("it is damaged ({cause})");
            if std::fs::rename(path, &aside).is_err() {
                return untouchable(cause, "move the file away");
            }
            let remedy = format!("it is kept as {}, and usage counts from zero", aside.display());
            Unusable::Damaged(Error::cannot(&action, cause, &remedy))
        })
    }

    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let text = serde_json::to_string_pretty(self).map_err(Error::new)? + "\n";
        files::write_atomically(path, text.as_bytes(), files::PRIVATE).map_err(|cause| {
            let action = format!("save the data usage in {}", path.display());
            Error::cannot(action, cause, "set state_file to a place that ctcpd may write")
        })
    }
}

mod iso_date {
    use jiff::civil::Date;
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(date: &Date, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(date)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Date, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    /// Ten bytes are used on each of `days`; the count after each.
    fn counts(reset_day: u8, days: &[&str]) -> Vec<u64> {
        let mut record = Record::new(days[0].parse().unwrap());
        let use_on = |day: &&str| {
            record.turn_to(day.parse().unwrap(), reset_day);
            record.current.bytes += 10;
            record.current.bytes
        };
        days.iter().map(use_on).collect()
    }

    #[test]
    fn the_first_format_is_read_and_written_unchanged() {
        let fixture = include_str!("../../../fixtures/state-1.json");
        let ledger: Ledger = serde_json::from_str(fixture).unwrap();
        assert_eq!(ledger.uplinks["wwan0"].current, Count { bytes: 4_200_000_000, day: date(2026, 3, 20) });
        assert_eq!(serde_json::to_string_pretty(&ledger).unwrap(), fixture.trim_end());
    }

    #[test]
    fn the_count_starts_again_on_the_reset_day_and_not_before() {
        let days = ["2026-12-15", "2027-01-01", "2027-01-14", "2027-01-15", "2027-01-16", "2027-06-16"];
        assert_eq!(counts(15, &days), [10, 20, 30, 10, 20, 10]);
    }

    #[test]
    fn a_short_month_resets_on_its_last_day() {
        let days = ["2028-01-31", "2028-02-28", "2028-02-29", "2028-03-30", "2028-03-31"];
        assert_eq!(counts(31, &days), [10, 20, 10, 20, 10]);
    }

    #[test]
    fn a_clock_that_goes_back_and_returns_grants_nothing() {
        let days = ["2026-02-20", "2026-03-02", "2026-02-27", "1970-01-01", "2026-03-03"];
        assert_eq!(counts(1, &days), [10, 10, 20, 30, 40]);
    }

    #[test]
    fn a_clock_that_leaps_ahead_and_returns_loses_nothing_and_stops_no_later_reset() {
        let days = ["2026-03-02", "2099-01-01", "2026-03-03", "2026-04-01"];
        assert_eq!(counts(1, &days), [10, 10, 30, 10]);
        assert_eq!(counts(1, &["2099-01-01", "2026-03-03", "2026-04-01"]), [10, 20, 10]);
    }
}
