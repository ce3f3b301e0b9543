//! The kernel settings that the tunnel depends on.

use super::journal::{Journal, read_sysctl};
use crate::config::Interface;
use crate::linux::error::Error;
use crate::linux::netlink::{Family, Network};

const RP_FILTER: &str = "/rp_filter";
const STRICT: u8 = 1;
const LOOSE: &str = "2";

fn conf(family: Family, interface: &str, setting: &str) -> String {
    format!("ipv{}/conf/{interface}/{setting}", if family == Family::V4 { 4 } else { 6 })
}

fn number(key: &str) -> u8 {
    read_sysctl(key).and_then(|value| value.parse().ok()).unwrap_or(0)
}

/// A strict reverse-path filter drops the server's datagrams on every uplink but the one with the best
/// route, and under a full tunnel on that one too. Rules could satisfy it for UDP, but not for the ARP
/// of two modems on one subnet. So it is made loose, on the uplinks alone, as NetworkManager does for MPTCP.
pub fn loosen_rp_filter(journal: &mut Journal, uplinks: &[&str]) -> Vec<Error> {
    let keys: Vec<String> = uplinks.iter().map(|uplink| conf(Family::V4, uplink, "rp_filter")).collect();
    journal.restore(|key| key.ends_with(RP_FILTER) && !keys.iter().any(|kept| kept == key));
    // The larger of the two values is the one in force.
    let everywhere = number(&conf(Family::V4, "all", "rp_filter"));
    let strict = keys.iter().filter(|key| number(key).max(everywhere) == STRICT);
    strict.filter_map(|key| journal.set(key, LOOSE).err()).collect()
}

pub fn forwards(family: Family) -> bool {
    number(&conf(family, "all", "forwarding")) != 0
}

/// Turns forwarding on for the families that a masquerading tunnel has addresses in, or back to what it was.
pub fn set_forwarding(journal: &mut Journal, interface: &Interface, network: &Network) -> Result<(), Error> {
    if !interface.masquerade {
        journal.restore(|key| !key.ends_with(RP_FILTER));
        return Ok(());
    }
    let wanted =
        |family: &Family| interface.addresses.iter().any(|address| Family::of(address.addr()) == *family);
    let others = network.links.iter().map(|link| link.name.as_str()).filter(|name| *name != interface.name);
    let others: Vec<&str> = others.collect();
    Family::BOTH.into_iter().filter(wanted).try_for_each(|family| start_forwarding(journal, family, &others))
}

fn start_forwarding(journal: &mut Journal, family: Family, interfaces: &[&str]) -> Result<(), Error> {
    if forwards(family) {
        return Ok(());
    }
    let each = |setting| interfaces.iter().map(move |interface| conf(family, interface, setting));
    // The switch for all interfaces overwrites these, when it is turned off as well as on.
    let switches = each("forwarding").chain([conf(family, "default", "forwarding")]);
    let mut overwritten: Vec<String> = switches.filter(|key| number(key) != 0).collect();
    match family {
        Family::V4 => overwritten.push(conf(family, "all", "accept_redirects")),
        // A router ignores advertisements, so a server that has its default route from one would lose it.
        Family::V6 => {
            each("accept_ra").filter(|key| number(key) == 1).try_for_each(|key| journal.set(&key, "2"))?
        }
    }
    let originals: Vec<_> = overwritten.iter().filter_map(|key| Some((key, read_sysctl(key)?))).collect();
    journal.set(&conf(family, "all", "forwarding"), "1")?;
    originals.into_iter().try_for_each(|(key, original)| journal.note(key, original))
}
