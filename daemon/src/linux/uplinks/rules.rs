//! What the user has asked of each interface: in the file, and since then with `ctcpctl uplink`.

use crate::config::{self, DataCap, Pattern};
use crate::protocol::Mode;

/// Far more than a person would make, and a bound on what a script can.
const MAX_EDITS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Add(Mode),
    Remove,
    SetMode(Mode),
}

#[derive(Clone, Debug, Default)]
pub struct Rules {
    file: Vec<config::Uplink>,
    /// Oldest first; a later one overrides an earlier.
    edits: Vec<(Pattern, Edit)>,
}

/// How one interface is to be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choice<'a> {
    /// What asked for it. Without that, it is used only if its routes suggest so.
    pub pattern: Option<&'a Pattern>,
    pub mode: Mode,
    pub cap: Option<DataCap>,
}

impl Rules {
    pub fn new(file: &[config::Uplink]) -> Rules {
        Rules { file: file.to_vec(), edits: Vec::new() }
    }

    /// False if there are too many edits already.
    pub fn edit(&mut self, pattern: Pattern, edit: Edit) -> bool {
        let superseded = |old: Edit| !matches!(edit, Edit::SetMode(_)) || matches!(old, Edit::SetMode(_));
        self.edits.retain(|(other, old)| *other != pattern || !superseded(*old));
        let fits = self.edits.len() < MAX_EDITS;
        if fits {
            self.edits.push((pattern, edit));
        }
        fits
    }

    /// `None` if the interface must not be used.
    pub fn choice(&self, interface: &str) -> Option<Choice<'_>> {
        let rule = config::Uplink::find(&self.file, interface);
        let cap = rule.and_then(|rule| rule.data_cap);
        let written = match rule {
            Some(rule) => Some(Choice { pattern: Some(&rule.interface), mode: rule.mode, cap }),
            None => self.file.is_empty().then(Choice::default),
        };
        let edits = self.edits.iter().filter(|(pattern, _)| pattern.matches(interface));
        edits.fold(written, |choice, (pattern, edit)| match *edit {
            Edit::Add(mode) => Some(Choice { pattern: Some(pattern), mode, cap }),
            Edit::Remove => None,
            Edit::SetMode(mode) => choice.map(|choice| Choice { mode, ..choice }),
        })
    }

    /// What the file probably gets wrong about an interface that has a default route.
    pub fn warning(&self, interface: &str) -> Option<String> {
        if self.file.is_empty() || self.edits.iter().any(|(pattern, _)| pattern.matches(interface)) {
            return None;
        }
        let Some(rule) = config::Uplink::find(&self.file, interface) else {
            return Some(format!(
                "{interface} is not used, since no [[uplink]] matches it: add one with interface = \"*\" \
                 to use it, or one that names it with mode = \"off\" to end this warning"
            ));
        };
        let for_modems = self.file.iter().find(|rule| rule.interface.as_str().starts_with("wwan"))?;
        let missed =
            interface.starts_with("ww") && !interface.starts_with("wwan") && rule.interface.as_str() == "*";
        missed.then(|| {
            format!(
                "{interface} is a modem, which the [[uplink]] for {} misses: write \"ww*\"",
                for_modems.interface
            )
        })
    }

    /// Every name or pattern that asks for an interface, whether or not there is one.
    pub fn patterns(&self) -> impl Iterator<Item = (&Pattern, Choice<'_>)> {
        let added =
            self.edits.iter().filter(|(_, edit)| matches!(edit, Edit::Add(_))).map(|(pattern, _)| pattern);
        let patterns = self.file.iter().map(|rule| &rule.interface).chain(added);
        patterns.filter_map(|pattern| Some((pattern, self.choice(pattern.as_str())?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mode(rules: &Rules, interface: &str) -> Option<Mode> {
        rules.choice(interface).map(|choice| choice.mode)
    }

    #[test]
    fn editing_one_interface_leaves_the_others_automatic() {
        let mut rules = Rules::default();
        rules.edit("wwan*".parse().unwrap(), Edit::Add(Mode::Backup));
        rules.edit("wwan1".parse().unwrap(), Edit::Remove);
        assert_eq!(mode(&rules, "wlan0"), Some(Mode::Bond));
        assert_eq!(mode(&rules, "wwan0"), Some(Mode::Backup));
        assert_eq!(mode(&rules, "wwan1"), None);
    }

    #[test]
    fn a_link_that_the_file_drops_and_a_modem_that_it_misses_get_a_warning() {
        let rule = |name: &str| config::Uplink {
            interface: name.parse().unwrap(),
            mode: Mode::Bond,
            data_cap: None,
        };
        assert!(Rules::new(&[rule("wwan*")]).warning("wlan0").unwrap().contains("no [[uplink]] matches"));
        let rules = Rules::new(&[rule("wwan*"), rule("*")]);
        assert!(rules.warning("wwp0s20u4").unwrap().contains("\"ww*\""));
        assert_eq!(["wlan0", "wwan0"].map(|name| rules.warning(name)), [None, None]);
        assert_eq!(Rules::default().warning("wlan0"), None);
    }

    #[test]
    fn removing_an_uplink_and_adding_it_again_keeps_its_cap() {
        let (interface, cap): (Pattern, _) = ("wwan0".parse().unwrap(), DataCap { bytes: 5, reset_day: 1 });
        let written = config::Uplink { interface: interface.clone(), mode: Mode::Bond, data_cap: Some(cap) };
        let mut rules = Rules::new(&[written]);
        for _ in 0..2 * MAX_EDITS {
            for edit in [Edit::Remove, Edit::Add(Mode::Bond), Edit::SetMode(Mode::Overflow)] {
                assert!(rules.edit(interface.clone(), edit));
            }
        }
        let choice = rules.choice("wwan0").unwrap();
        assert_eq!((choice.mode, choice.cap), (Mode::Overflow, Some(cap)));
        assert_eq!(mode(&rules, "wlan0"), None);
    }
}
