//! What the host's firewall does to the tunnel. Reading it takes root; without that, nothing is said.

mod iptables;
mod nftables;
mod ruleset;

use std::net::IpAddr;

use ctcp_api::control::InterfaceStatus;
use serde_json::Value;

use super::Finding;
use super::Level::{self, Problem, Warning};
use super::machine::output_of;
use crate::discovery::CONFIG_DIRECTORY;
use ruleset::{Direction, Flow};

pub struct Firewall {
    /// The entries of `nft --json list ruleset`.
    nftables: Vec<Value>,
}

impl Firewall {
    pub fn read() -> Option<Firewall> {
        let listing = output_of("nft", &["--json", "--terse", "list", "ruleset"])?;
        let entries = serde_json::from_str::<Value>(&listing).ok()?.get_mut("nftables")?.take();
        Some(Firewall { nftables: serde_json::from_value(entries).ok()? })
    }

    /// Kill switches whose tunnel has gone, or whose running daemon was not asked for one.
    pub fn stray_kill_switches(&self, running: Option<&InterfaceStatus>) -> Vec<Finding> {
        let is_stray = |name: &&str| match running.filter(|own| own.name == *name) {
            Some(own) => !own.kill_switch,
            None => nix::net::if_::if_nametoindex(*name).is_err(),
        };
        let stray = nftables::kill_switches(&self.nftables).into_iter().filter(is_stray);
        stray
            .map(|name| {
                let message = format!("the kill switch of {name} was left on, and keeps this host offline");
                Finding::new(Problem, "kill_switch", message).remedy(format!(
                    "start that tunnel again, or lift it: ctcpd --config {CONFIG_DIRECTORY}/{name}.toml --cleanup"
                ))
            })
            .collect()
    }

    /// Whether a peer's connection to the Internet would be forwarded. A drop in any table is final,
    /// whatever the tunnel's own table accepts.
    pub fn forwarding(&self, own: &InterfaceStatus) -> Finding {
        let outside = default_interface();
        let flows = own.addresses.iter().flat_map(|subnet| {
            [Direction::Request, Direction::Reply].map(|direction| Flow {
                tunnel: &own.name,
                subnet: *subnet,
                outside: &outside,
                direction,
            })
        });
        let mut culprits = flows.filter_map(|flow| {
            let mut tables = nftables::tables(&self.nftables, &flow);
            tables.extend(legacy_listing(flow.subnet.addr()).map(|text| iptables::table(&text, &flow)));
            Some((tables.iter().find_map(ruleset::Table::dropping_chain)?, flow))
        });
        let Some((chain, flow)) = culprits.next() else {
            return Finding::new(
                Level::Ok,
                "firewall",
                format!("no firewall rule is seen to stop forwarding for {}", own.name),
            );
        };
        let name = &own.name;
        let (family, iptables) = match flow.subnet.addr() {
            IpAddr::V4(_) => ("IPv4", "iptables"),
            IpAddr::V6(_) => ("IPv6", "ip6tables"),
        };
        let packets = match flow.direction {
            Direction::Request => format!("{family} packets from {name}"),
            Direction::Reply => format!("{family} replies to {name}"),
        };
        let message = format!("the firewall's forward policy drops {packets}, in {chain}");
        Finding::new(if own.masquerade { Problem } else { Warning }, "firewall", message).remedy(format!(
            "accept them there. ufw: ufw route allow in on {name}; firewalld: firewall-cmd --zone=trusted \
             --add-interface={name}; Docker: {iptables} -I DOCKER-USER -i {name} -j ACCEPT, and the same with -o"
        ))
    }
}

/// The rules of the older iptables, which nft does not see. Listing a table that is not in use would load it.
fn legacy_listing(family: IpAddr) -> Option<String> {
    let (names, program) = match family {
        IpAddr::V4(_) => ("/proc/net/ip_tables_names", "iptables-legacy-save"),
        IpAddr::V6(_) => ("/proc/net/ip6_tables_names", "ip6tables-legacy-save"),
    };
    std::fs::read_to_string(names).ok()?.lines().find(|table| *table == "filter")?;
    output_of(program, &["-t", "filter"])
}

/// The interface of the first IPv4 default route; empty if there is none.
fn default_interface() -> String {
    let routes = std::fs::read_to_string("/proc/net/route").unwrap_or_default();
    let default = routes.lines().find_map(|route| match route.split_whitespace().collect::<Vec<_>>()[..] {
        [interface, _, _, _, _, _, _, "00000000", ..] => Some(interface),
        _ => None,
    });
    default.unwrap_or_default().to_owned()
}
