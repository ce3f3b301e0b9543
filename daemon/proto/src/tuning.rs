//! The knobs of a session, by the names that configuration files and `ctcpctl` use.

use std::fmt;

use crate::coding::MAX_SPAN;

macro_rules! choices {
    ($(#[$doc:meta])* $kind:ident { $($(#[$each:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $kind {
            $($(#[$each])* $variant,)*
        }

        impl $kind {
            /// In the order of their numbers on the wire.
            pub const ALL: &[$kind] = &[$($kind::$variant,)*];
            pub const NAMES: &[&str] = &[$($name,)*];

            pub fn name(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }
    };
}

choices! {
    /// A named choice of the three parts below.
    Profile {
        Auto = "auto",
        Ctcp = "ctcp",
        Sparse = "sparse",
        TcpNc = "tcpnc",
        FecTcp = "fectcp",
        TcpRlc = "tcp-rlc",
    }
}

choices! {
    /// What decides how fast a path may send.
    Congestion {
        Model = "model",
        Tokens = "tokens",
        Vegas = "vegas",
        Reno = "reno",
        Timer = "timer",
        Aimd = "aimd",
    }
}

choices! {
    /// What decides when a repair is sent.
    Redundancy {
        Odds = "odds",
        Expected = "expected",
        Transition = "transition",
        Factor = "factor",
        Rateless = "rateless",
        Priority = "priority",
    }
}

choices! {
    /// What decides which segments a repair combines.
    Coding {
        Missing = "missing",
        Block = "block",
        Banded = "banded",
        Sliding = "sliding",
    }
}

impl Profile {
    pub fn parts(self) -> (Congestion, Redundancy, Coding) {
        match self {
            Profile::Auto => (Congestion::Model, Redundancy::Odds, Coding::Missing),
            Profile::Ctcp => (Congestion::Tokens, Redundancy::Expected, Coding::Block),
            Profile::Sparse => (Congestion::Vegas, Redundancy::Transition, Coding::Banded),
            Profile::TcpNc => (Congestion::Reno, Redundancy::Factor, Coding::Sliding),
            Profile::FecTcp => (Congestion::Timer, Redundancy::Rateless, Coding::Block),
            Profile::TcpRlc => (Congestion::Aimd, Redundancy::Priority, Coding::Block),
        }
    }
}

choices! {
    /// Something that can be tuned. Each takes `auto`, its default.
    Knob {
        Numblks = "numblks",
        Blksize = "blksize",
        Profile = "profile",
        Congestion = "congestion",
        Redundancy = "redundancy",
        Coding = "coding",
        /// The width of a banded or sliding repair, in segments.
        CodingWnd = "coding_wnd",
        /// Datagrams for each segment: the R of `tcpnc`, and 1 + r of `tcp-rlc`.
        Factor = "factor",
    }
}

choices! {
    /// What is done for TCP inside the tunnel, from the least to the most.
    #[derive(Default, PartialOrd, Ord)]
    TcpMode {
        /// Whatever the peer has chosen, or else `Steer`.
        #[default]
        Auto = "auto",
        Plain = "plain",
        Steer = "steer",
        Accelerate = "accelerate",
    }
}

impl TcpMode {
    /// The setting's name.
    pub const KEY: &str = "tcp";

    /// What is in force between an end that has chosen this and its `peer`. Either can refuse what the other asks.
    pub fn agree(self, peer: TcpMode) -> TcpMode {
        [self, peer].into_iter().filter(|mode| *mode != TcpMode::Auto).min().unwrap_or(TcpMode::Steer)
    }

    /// What the setting accepts, in words.
    pub fn range() -> String {
        format!("{}, or auto", TcpMode::NAMES[1..].join(", "))
    }
}

pub const MAX_NUMBLKS: u16 = 1024;

/// The values that a knob takes besides `auto`.
enum Values {
    UpTo(u16),
    Hundredths(u16, u16),
    Names(&'static [&'static str]),
}

impl Knob {
    fn values(self) -> Values {
        match self {
            Knob::Numblks => Values::UpTo(MAX_NUMBLKS),
            Knob::Blksize | Knob::CodingWnd => Values::UpTo(MAX_SPAN as u16),
            Knob::Profile => Values::Names(&Profile::NAMES[1..]),
            Knob::Congestion => Values::Names(Congestion::NAMES),
            Knob::Redundancy => Values::Names(Redundancy::NAMES),
            Knob::Coding => Values::Names(Coding::NAMES),
            Knob::Factor => Values::Hundredths(100, 1000),
        }
    }

    /// What this knob accepts, in words.
    pub fn range(self) -> String {
        match self.values() {
            Values::UpTo(most) => format!("1 to {most}, or auto"),
            Values::Hundredths(least, most) => format!("{} to {}, or auto", least / 100, most / 100),
            Values::Names(names) => format!("{}, or auto", names.join(", ")),
        }
    }
}

/// A knob with a value that is in its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    knob: Knob,
    code: u16,
}

impl Setting {
    pub fn parse(knob: &str, value: &str) -> Result<Setting, TuningError> {
        let known = Knob::ALL.iter().find(|known| known.name() == knob);
        let knob = *known.ok_or_else(|| TuningError::UnknownKnob(knob.to_owned()))?;
        let text = value.trim().to_ascii_lowercase();
        if text == "auto" {
            return Ok(Setting { knob, code: 0 });
        }
        let code = match knob.values() {
            Values::UpTo(_) => text.parse().ok(),
            Values::Hundredths(..) => text.parse::<f64>().ok().map(|factor| (factor * 100.0).round() as u16),
            Values::Names(names) => names.iter().position(|name| *name == text).map(|at| at as u16 + 1),
        };
        let setting = code.filter(|code| *code != 0).and_then(|code| Setting::from_code(knob, code));
        setting.ok_or_else(|| TuningError::OutOfRange(knob, value.to_owned()))
    }

    /// From the number on the wire, where zero is `auto`.
    pub fn from_code(knob: Knob, code: u16) -> Option<Setting> {
        let valid = match knob.values() {
            Values::UpTo(most) => code <= most,
            Values::Hundredths(least, most) => code == 0 || (least..=most).contains(&code),
            Values::Names(names) => usize::from(code) <= names.len(),
        };
        valid.then_some(Setting { knob, code })
    }

    pub fn knob(self) -> Knob {
        self.knob
    }

    pub fn code(self) -> u16 {
        self.code
    }

    /// What the user should be told on choosing this.
    pub fn warning(self) -> Option<&'static str> {
        let mut alone = Tuning::default();
        alone.set(self);
        match (alone.congestion(), alone.redundancy()) {
            (_, Redundancy::Priority) => Some(
                "tcp-rlc sends its coded packets outside the congestion window: \
                 it floods a bottleneck that ignores DSCP priorities",
            ),
            (Congestion::Timer, _) => Some(
                "fectcp's timer controller does not notice a full tail-drop queue: \
                 it floods the bottleneck until about half of what it sends is dropped",
            ),
            (Congestion::Vegas, _) => Some(
                "sparse's vegas controller ignores loss and a standing queue: \
                 it floods the bottleneck, at the cost of all who share it",
            ),
            _ => None,
        }
    }
}

/// The value alone, as [`Setting::parse`] reads it.
impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.code, self.knob.values()) {
            (0, _) => f.write_str("auto"),
            (code, Values::UpTo(_)) => write!(f, "{code}"),
            (code, Values::Hundredths(..)) => write!(f, "{}", f64::from(code) / 100.0),
            (code, Values::Names(names)) => f.write_str(names[usize::from(code) - 1]),
        }
    }
}

/// Any entry of `[tuning]`. The two ends share a knob's value, while each has its own choice for TCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Knob(Setting),
    Tcp(TcpMode),
}

impl Entry {
    pub const NAMES: [&str; Knob::NAMES.len() + 1] = {
        let mut names = [TcpMode::KEY; Knob::NAMES.len() + 1];
        names.split_at_mut(Knob::NAMES.len()).0.copy_from_slice(Knob::NAMES);
        names
    };

    /// The error is a sentence for the user.
    pub fn parse(name: &str, value: &str) -> Result<Entry, String> {
        if name != TcpMode::KEY {
            return Setting::parse(name, value).map(Entry::Knob).map_err(|error| error.to_string());
        }
        let mode = TcpMode::ALL.iter().find(|mode| mode.name().eq_ignore_ascii_case(value.trim()));
        let refusal = || format!("{name} cannot be {value:?}: it takes {}", TcpMode::range());
        mode.copied().map(Entry::Tcp).ok_or_else(refusal)
    }

    pub fn name(self) -> &'static str {
        match self {
            Entry::Knob(setting) => setting.knob.name(),
            Entry::Tcp(_) => TcpMode::KEY,
        }
    }

    /// What an entry of this name accepts, in words.
    pub fn range(self) -> String {
        match self {
            Entry::Knob(setting) => setting.knob.range(),
            Entry::Tcp(_) => TcpMode::range(),
        }
    }

    /// What the user should be told on choosing this.
    pub fn warning(self) -> Option<&'static str> {
        match self {
            Entry::Knob(setting) => setting.warning(),
            Entry::Tcp(_) => None,
        }
    }
}

impl From<Setting> for Entry {
    fn from(setting: Setting) -> Entry {
        Entry::Knob(setting)
    }
}

/// The value alone, as [`Entry::parse`] reads it.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Entry::Knob(setting) => setting.fmt(f),
            Entry::Tcp(mode) => f.write_str(mode.name()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TuningError {
    UnknownKnob(String),
    OutOfRange(Knob, String),
}

impl fmt::Display for TuningError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            TuningError::UnknownKnob(name) => {
                write!(f, "there is no setting {name:?}: choose from {}", Entry::NAMES.join(", "))
            }
            TuningError::OutOfRange(knob, value) => {
                write!(f, "{} cannot be {value:?}: it takes {}", knob.name(), knob.range())
            }
        }
    }
}

impl std::error::Error for TuningError {}

/// A value for every entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tuning {
    codes: [u16; Knob::ALL.len()],
    tcp: TcpMode,
}

impl Tuning {
    pub fn set(&mut self, setting: Setting) {
        self.codes[setting.knob as usize] = setting.code;
    }

    pub fn get(&self, knob: Knob) -> Setting {
        Setting { knob, code: self.codes[knob as usize] }
    }

    pub fn apply(&mut self, entry: Entry) {
        match entry {
            Entry::Knob(setting) => self.set(setting),
            Entry::Tcp(mode) => self.tcp = mode,
        }
    }

    /// In the order of [`Entry::NAMES`].
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        Knob::ALL.iter().map(|knob| Entry::Knob(self.get(*knob))).chain([Entry::Tcp(self.tcp)])
    }

    /// The entries that `other` has otherwise.
    pub fn changes_from(&self, other: Tuning) -> impl Iterator<Item = Entry> {
        self.entries().filter(move |entry| other.entries().all(|theirs| theirs != *entry))
    }

    fn pinned(&self, knob: Knob) -> Option<usize> {
        Some(usize::from(self.codes[knob as usize])).filter(|code| *code != 0)
    }

    /// This end's own choice.
    pub fn tcp(&self) -> TcpMode {
        self.tcp
    }

    pub fn numblks(&self) -> Option<usize> {
        self.pinned(Knob::Numblks)
    }

    pub fn blksize(&self) -> Option<usize> {
        self.pinned(Knob::Blksize)
    }

    pub fn coding_wnd(&self) -> Option<usize> {
        self.pinned(Knob::CodingWnd)
    }

    pub fn factor(&self) -> Option<f64> {
        self.pinned(Knob::Factor).map(|hundredths| hundredths as f64 / 100.0)
    }

    pub fn profile(&self) -> Profile {
        Profile::ALL[self.pinned(Knob::Profile).unwrap_or(0)]
    }

    pub fn congestion(&self) -> Congestion {
        self.pinned(Knob::Congestion).map_or(self.profile().parts().0, |code| Congestion::ALL[code - 1])
    }

    pub fn redundancy(&self) -> Redundancy {
        self.pinned(Knob::Redundancy).map_or(self.profile().parts().1, |code| Redundancy::ALL[code - 1])
    }

    pub fn coding(&self) -> Coding {
        self.pinned(Knob::Coding).map_or(self.profile().parts().2, |code| Coding::ALL[code - 1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_out_of_range_is_refused_with_the_range() {
        for value in ["0", "1025", "-1", "many", "1.5", ""] {
            let error = Setting::parse("numblks", value).unwrap_err().to_string();
            assert!(error.contains("1 to 1024, or auto"), "{error}");
        }
        assert!(Setting::parse("factor", "0.99").is_err());
        assert!(Setting::parse("factor", "NaN").is_err());
    }

    #[test]
    fn every_value_prints_as_it_is_parsed() {
        for &knob in Knob::ALL {
            for setting in (0..=1100).filter_map(|code| Setting::from_code(knob, code)) {
                assert_eq!(Setting::parse(knob.name(), &setting.to_string()), Ok(setting));
            }
        }
    }

    #[test]
    fn just_the_choices_that_flood_a_queue_come_with_a_warning() {
        let settings =
            Knob::ALL.iter().flat_map(|knob| (0..=1100).filter_map(|code| Setting::from_code(*knob, code)));
        let warned = settings.filter(|setting| setting.warning().is_some_and(|text| text.contains("floods")));
        let warned: Vec<String> = warned.map(|setting| setting.to_string()).collect();
        assert_eq!(warned, ["sparse", "fectcp", "tcp-rlc", "vegas", "timer", "priority"]);
    }

    #[test]
    fn a_part_set_by_itself_overrides_the_profile() {
        let mut tuning = Tuning::default();
        tuning.set(Setting::parse("coding", "sliding").unwrap());
        tuning.set(Setting::parse("profile", "ctcp").unwrap());
        assert_eq!((tuning.congestion(), tuning.coding()), (Congestion::Tokens, Coding::Sliding));
    }
}
