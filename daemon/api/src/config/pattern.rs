//! Patterns for interface names.

use std::fmt;
use std::str::FromStr;

/// The kernel's limit on an interface name, in bytes.
pub(super) const MAX_INTERFACE_NAME: usize = 15;

/// An interface name in which `*` stands for any run of characters and `?` for any one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern(String);

impl Pattern {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this names one interface, with no wildcard.
    pub fn is_exact(&self) -> bool {
        !self.0.contains(['*', '?'])
    }

    pub fn matches(&self, name: &str) -> bool {
        let (pattern, name) = (self.0.as_bytes(), name.as_bytes());
        let (mut p, mut n) = (0, 0);
        // Only the latest star ever needs to take more, which keeps matching quadratic at worst.
        let mut retry = None;
        while n < name.len() {
            match (pattern.get(p), retry) {
                (Some(b'*'), _) => {
                    p += 1;
                    retry = Some((p, n + 1));
                }
                (Some(&byte), _) if byte == b'?' || byte == name[n] => {
                    p += 1;
                    n += 1;
                }
                (_, Some((after, from))) => {
                    p = after;
                    n = from;
                    retry = Some((after, from + 1));
                }
                (_, None) => return false,
            }
        }
        pattern[p..].iter().all(|byte| *byte == b'*')
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Pattern, String> {
        let text = text.trim();
        let fixed = text.bytes().filter(|byte| *byte != b'*').count();
        if text.is_empty() || fixed > MAX_INTERFACE_NAME || text.len() > 2 * MAX_INTERFACE_NAME {
            return Err(format!(
                "an interface name has 1 to {MAX_INTERFACE_NAME} characters (see `ip link`)"
            ));
        }
        if text.contains(|c: char| c.is_whitespace() || c.is_control() || "/:[]".contains(c)) {
            return Err("write one interface name, or a pattern with * and ?, such as \"ww*\"".into());
        }
        Ok(Pattern(text.to_owned()))
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_match_as_in_the_shell() {
        let matches = |pattern: &str, name| pattern.parse::<Pattern>().unwrap().matches(name);
        for (pattern, name) in [("wwan*", "wwan"), ("wwan*", "wwan10"), ("*", "a"), ("e*s?", "enp0s31s6")] {
            assert!(matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("wwan*", "xwwan0"), ("up1", "up10"), ("up?", "up"), ("*a*b", "abac")] {
            assert!(!matches(pattern, name), "{pattern} {name}");
        }
    }

    #[test]
    fn what_no_interface_can_be_called_is_refused() {
        for text in ["", "eth0 eth1", "eth[01]", "a/b", "sixteen-letters-"] {
            assert!(text.parse::<Pattern>().is_err(), "{text}");
        }
    }
}
