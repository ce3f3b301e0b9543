//! Per-interface kernel settings, and the reverse-path filter among them.

use super::journal::{Journal, read_sysctl};
use crate::linux::error::Error;
use crate::linux::netlink::Family;

const STRICT: u8 = 1;
const LOOSE: &str = "2";

/// What the keys of a family start with.
pub fn folder(family: Family) -> &'static str {
    match family {
        Family::V4 => "ipv4/",
        Family::V6 => "ipv6/",
    }
}

pub fn conf(family: Family, interface: &str, setting: &str) -> String {
    format!("{}conf/{interface}/{setting}", folder(family))
}

pub fn number(key: &str) -> u8 {
    read_sysctl(key).and_then(|value| value.parse().ok()).unwrap_or(0)
}

/// A strict reverse-path filter drops the server's datagrams on every uplink but the one with the best
/// route, and under a full tunnel on that one too. Rules could satisfy it for UDP, but not for the ARP
/// of two modems on one subnet. So it is made loose, on `links` alone, as NetworkManager does for MPTCP,
/// and the firewall's guard takes over its work.
pub fn loosen_rp_filter(journal: &mut Journal, links: &[&str]) -> Vec<Error> {
    let keys: Vec<String> = links.iter().map(|link| conf(Family::V4, link, "rp_filter")).collect();
    journal.restore(|key| !keys.iter().any(|kept| kept == key));
    // The larger of the two values is the one in force.
    let everywhere = number(&conf(Family::V4, "all", "rp_filter"));
    let strict = keys.iter().filter(|key| number(key).max(everywhere) == STRICT);
    strict.filter_map(|key| journal.set(key, LOOSE).err()).collect()
}
