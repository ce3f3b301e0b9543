//! How much each uplink has carried, against its monthly cap.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use mio::Waker;

use super::ledger::{Ledger, Record, Unusable};
use super::topology::Uplink;
use crate::config::DataCap;
use crate::linux::clock::earliest;
use crate::linux::error::{Error, Problems};
use crate::linux::task::Task;
use crate::linux::udp::Meter;
use crate::protocol::Time;

/// Less than this is not worth a write until the daemon stops: keepalives take over half an hour to reach it.
const WORTH_SAVING: u64 = 64 << 10;

/// SIGKILL loses at most this share of the cap (as a divisor), plus the traffic of [`SAVE_SOON`].
const CAP_AT_RISK: u64 = 1000;
const SAVE_SOON: Duration = Duration::from_millis(500);

/// For smaller amounts, which should not wear a router's flash out.
const SAVE_LATER: Duration = Duration::from_secs(15);

/// How often the calendar is consulted while a cap is spent. No timer can follow a clock that jumps.
const CALENDAR_CHECK: Duration = Duration::from_secs(60);

/// Interfaces remembered; modems that get a new name each time must not make the file grow for ever.
const MAX_RECORDS: usize = 64;

pub struct Usage {
    /// `None` if the file must not be written.
    path: Option<PathBuf>,
    accounts: BTreeMap<String, Account>,
    save_at: Option<Time>,
    saving: Task<Result<(), Error>>,
}

struct Account {
    /// What is not yet in `record`.
    meter: Meter,
    /// The reading at which the account needs looking at.
    threshold: u64,
    record: Record,
    cap: Option<DataCap>,
    /// Only uplinks that have had a cap are written down.
    recorded: bool,
    unsaved: u64,
    capped: bool,
}

impl Usage {
    pub fn load(path: &Path, waker: &Arc<Waker>, problems: &mut Problems) -> Usage {
        let (records, writable, error) = match Ledger::load(path) {
            Ok(ledger) => (ledger.uplinks, true, None),
            Err(Unusable::Damaged(error)) => (BTreeMap::new(), true, Some(error)),
            Err(Unusable::Untouchable(error)) => (BTreeMap::new(), false, Some(error)),
        };
        problems.report("loading usage", error);
        let accounts = records.into_iter().map(|(name, record)| (name, Account::new(record, true))).collect();
        Usage { path: writable.then(|| path.to_owned()), accounts, save_at: None, saving: Task::new(waker) }
    }

    /// Takes the caps from `uplinks`. [`Usage::update`] must follow.
    pub fn follow(&mut self, uplinks: &[Uplink]) {
        self.accounts.retain(|name, account| account.recorded || uplinks.iter().any(|up| up.name == *name));
        for uplink in uplinks {
            let account = self.account(&uplink.name);
            account.cap = uplink.cap;
            account.recorded |= uplink.cap.is_some();
        }
        while self.accounts.len() > MAX_RECORDS {
            let gone = self.accounts.iter().filter(|(name, _)| uplinks.iter().all(|up| up.name != **name));
            let Some((oldest, _)) = gone.min_by_key(|(_, account)| account.record.current.day) else { break };
            self.accounts.remove(&oldest.clone());
        }
    }

    fn account(&mut self, interface: &str) -> &mut Account {
        self.accounts.entry(interface.to_owned()).or_insert_with(|| Account::new(Record::new(today()), false))
    }

    pub fn meter(&mut self, interface: &str) -> Meter {
        self.account(interface).meter.clone()
    }

    pub fn used(&self, interface: &str) -> u64 {
        self.accounts.get(interface).map_or(0, |account| account.record.current.bytes)
    }

    pub fn is_capped(&self, interface: &str) -> bool {
        self.accounts.get(interface).is_some_and(|account| account.capped)
    }

    /// Cheap enough to ask after every batch of datagrams.
    pub fn needs_update(&self) -> bool {
        self.accounts.values().any(|account| account.meter.get() >= account.threshold)
    }

    /// Charges what the meters show, and tells whether an uplink has spent its cap or got a new one.
    pub fn update(&mut self, now: Time) -> bool {
        let (today, mut changed) = (today(), false);
        for (name, account) in &mut self.accounts {
            let was_capped = account.capped;
            let delay = account.charge(today);
            if account.capped != was_capped {
                changed = true;
                let news =
                    if account.capped { "has used up its data cap" } else { "is under its data cap again" };
                log::warn!("{name} {news}");
            }
            let delay = if account.capped && !was_capped && account.unsaved > 0 {
                Some(Duration::ZERO)
            } else {
                delay
            };
            self.save_at = earliest([self.save_at, delay.map(|delay| now + delay)]);
        }
        changed
    }

    /// Writes the file in the background when that is due, and returns when to call again.
    pub fn save_when_due(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        if let Some(outcome) = self.saving.finished() {
            self.save_at = earliest([self.save_at, outcome.is_err().then(|| now + SAVE_LATER)]);
            problems.report("saving usage", outcome.err());
        }
        if !self.saving.is_running() && self.save_at.take_if(|due| *due <= now).is_some() {
            self.start_saving();
        }
        let capped = self.accounts.values().any(|account| account.capped);
        earliest([self.save_at.filter(|_| !self.saving.is_running()), capped.then(|| now + CALENDAR_CHECK)])
    }

    fn start_saving(&mut self) {
        let recorded = self.accounts.iter().filter(|(_, account)| account.recorded);
        let ledger = Ledger::new(recorded.map(|(name, account)| (name.clone(), account.record)).collect());
        for account in self.accounts.values_mut() {
            account.unsaved = 0;
            account.threshold =
                account.threshold.min(if account.cap.is_some() { WORTH_SAVING } else { u64::MAX });
        }
        if let Some(path) = self.path.clone() {
            self.saving.start(move || ledger.save(&path));
        }
    }

    /// Writes the last of it, before the daemon exits.
    pub fn close(&mut self, now: Time) -> Result<(), Error> {
        self.update(now);
        let behind = self.saving.wait().is_some_and(|outcome| outcome.is_err()) || self.save_at.is_some();
        if behind || self.accounts.values().any(|account| account.unsaved > 0) {
            self.start_saving();
        }
        self.saving.wait().unwrap_or(Ok(()))
    }
}

impl Account {
    fn new(record: Record, recorded: bool) -> Account {
        Account {
            meter: Meter::default(),
            threshold: u64::MAX,
            record,
            cap: None,
            recorded,
            unsaved: 0,
            capped: false,
        }
    }

    /// Returns how soon the record should be saved.
    fn charge(&mut self, today: Date) -> Option<Duration> {
        let bytes = self.meter.take();
        // An uplink that is away has no cap in force, and nobody knows its reset day.
        if self.cap.is_some() || bytes > 0 {
            self.record.turn_to(today, self.cap.map_or(1, |cap| cap.reset_day));
        }
        self.record.current.bytes = self.record.current.bytes.saturating_add(bytes);
        let Some(cap) = self.cap else {
            self.capped = false;
            self.threshold = u64::MAX;
            return None;
        };
        self.unsaved += bytes;
        let left = cap.bytes.saturating_sub(self.record.current.bytes);
        let much = (cap.bytes / CAP_AT_RISK).max(WORTH_SAVING);
        let (delay, next_step) = match self.unsaved {
            unsaved if unsaved >= much => (Some(SAVE_SOON), u64::MAX),
            unsaved if unsaved >= WORTH_SAVING => (Some(SAVE_LATER), much - unsaved),
            unsaved => (None, WORTH_SAVING - unsaved),
        };
        self.capped = left == 0;
        self.threshold = if self.capped { next_step } else { next_step.min(left) };
        delay
    }
}

/// The only use of the wall clock in the daemon, besides the log.
fn today() -> Date {
    let now = jiff::Timestamp::try_from(std::time::SystemTime::now()).unwrap_or(jiff::Timestamp::UNIX_EPOCH);
    TimeZone::UTC.to_datetime(now).date()
}
