//! Writing nftables rules. A rule over an empty set is left out, since `nft` refuses one.

use std::fmt::{Display, Write};

use crate::linux::host::prefixes::PrefixSet;
use crate::linux::netlink::{Family, Link};

pub struct Chain {
    name: &'static str,
    hook: String,
    rules: String,
}

impl Chain {
    /// `hook` is all between "type" and the semicolon, as in "filter hook input priority 0".
    pub fn new(name: &'static str, hook: impl Display) -> Chain {
        Chain { name, hook: hook.to_string(), rules: String::new() }
    }

    pub fn rule(&mut self, rule: impl Display) {
        let _ = writeln!(self.rules, "{rule}");
    }

    /// A rule that has `set` in place of each `@`.
    pub fn rule_with(&mut self, set: &Option<String>, rule: &str) {
        if let Some(set) = set {
            self.rule(rule.replace('@', set));
        }
    }

    /// For each family, a rule that ends in "ip FIELD { … } VERDICT".
    pub fn rule_by_address(&mut self, start: &str, field: &str, prefixes: &PrefixSet, verdict: &str) {
        for family in Family::BOTH {
            self.rule_with(
                &set(prefixes.of(family)),
                &format!("{start} {} {field} @ {verdict}", header(family)),
            );
        }
    }

    /// Nothing if it has no rules, so that no packet pays for it.
    pub fn finish(self) -> String {
        let Chain { name, hook, rules } = self;
        if rules.is_empty() { rules } else { format!("chain {name} {{\ntype {hook};\n{rules}}}\n") }
    }
}

pub fn set(items: impl IntoIterator<Item: Display>) -> Option<String> {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    (!items.is_empty()).then(|| format!("{{ {} }}", items.join(", ")))
}

/// For `iif` and `oif`. By index, since the name of another program's interface may hold any character.
pub fn links<'a>(links: impl Iterator<Item = &'a Link>) -> Option<String> {
    set(links.map(|link| link.index))
}

pub fn header(family: Family) -> &'static str {
    match family {
        Family::V4 => "ip",
        Family::V6 => "ip6",
    }
}

pub fn protocol(family: Family) -> &'static str {
    match family {
        Family::V4 => "ipv4",
        Family::V6 => "ipv6",
    }
}
