//! The state file, and the calendar by which its counts start again.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::linux::error::Error;
use crate::linux::files;

const VERSION: u64 = 1;

/// Longer than any month. A count dated further ahead than this was made under a clock that was wrong.
const LONGEST_PERIOD_DAYS: i32 = 31;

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
        } else if let Some(previous) = self.previous
            && previous.day <= today
            && (self.current.day - today).get_days() > LONGEST_PERIOD_DAYS
        {
            let carried = if previous.day >= start { previous.bytes } else { 0 };
            let bytes = self.current.bytes.saturating_add(carried);
            *self = Record { current: Count { bytes, day: today }, previous: None };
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
        files::write_atomically(path, text.as_bytes()).map_err(|cause| {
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
