//! The kill switch and masquerading, as one nftables table that belongs to the tunnel.

use super::command::{self, Failure};
use crate::config::Interface;
use crate::linux::error::Error;
use crate::linux::udp::FWMARK;

/// The chains that `interface` calls for; `None` if it needs no table.
pub fn chains(interface: &Interface) -> Option<String> {
    let kill_switch = interface.kill_switch.then(|| kill_switch(&interface.name));
    let masquerade = interface.masquerade.then(|| masquerade(&interface.name));
    kill_switch.into_iter().chain(masquerade).reduce(|first, second| first + &second)
}

/// Lets out the tunnel's own datagrams, and what an uplink needs in order to get and keep an address.
fn kill_switch(tunnel: &str) -> String {
    format!(
        r#"
        chain kill_switch {{
            type filter hook output priority 0; policy drop;
            meta mark {FWMARK:#x} accept
            oifname {{ "lo", "{tunnel}" }} accept
            meta nfproto ipv4 udp sport 68 udp dport 67 accept
            ip6 daddr {{ fe80::/10, ff02::1:2 }} udp sport 546 udp dport 547 accept
            icmpv6 type {{ nd-router-solicit, nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert }} accept
            icmpv6 type {{ mld-listener-report, mld2-listener-report }} accept
            reject with icmpx type admin-prohibited
        }}
        chain kill_switch_forwarded {{
            type filter hook forward priority 0; policy drop;
            iifname "{tunnel}" accept
            oifname "{tunnel}" accept
        }}"#
    )
}

fn masquerade(tunnel: &str) -> String {
    format!(
        r#"
        chain masquerade_peers {{
            type nat hook postrouting priority 100;
            iifname "{tunnel}" oifname != "{tunnel}" masquerade
        }}"#
    )
}

/// Replaces the table, or removes it, in one transaction: no packet meets a half-made kill switch.
pub fn load(interface: &str, chains: Option<&str>) -> Result<(), Error> {
    let table = format!("table inet {}", table_name(interface));
    let fresh = chains.map(|chains| format!("{table} {{{chains}\n}}\n")).unwrap_or_default();
    nft(&["-f", "-"], &format!("add {table}\ndelete {table}\n{fresh}")).map(drop).map_err(|failure| {
        let remedy = match failure {
            Failure::NotInstalled => "install the nftables package",
            Failure::Failed(_) => "it takes CAP_NET_ADMIN, and Linux 5.2 or later with nftables",
        };
        Error::cannot(
            "change the firewall for kill_switch or masquerade",
            format_args!("nft {failure}"),
            remedy,
        )
    })
}

/// The table as the kernel has it now.
pub fn listing(interface: &str) -> Option<String> {
    nft(&["list", "table", "inet", &table_name(interface)], "").ok()
}

fn nft(arguments: &[&str], input: &str) -> Result<String, Failure> {
    match command::run("nft", arguments, input) {
        // The PATH of a user who is root only inside a namespace lacks this directory.
        Err(Failure::NotInstalled) => command::run("/usr/sbin/nft", arguments, input),
        outcome => outcome,
    }
}

/// The configuration allows only letters, digits, `-` and `_` in the name, so it needs no quoting.
fn table_name(interface: &str) -> String {
    format!("ctcp_{interface}")
}
