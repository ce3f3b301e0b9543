//! The tunnel's addresses, routes and rules.
//!
//! Most of `allowed_ips` become plain routes. A default route goes into a table of its own, behind two
//! rules: the first lets everything in the main table win except its default routes, which keeps the local
//! network reachable; the second sends the rest to that table, unless it is the tunnel's own traffic.

use std::collections::BTreeSet;
use std::io;

use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{AfSpecInet6, AfSpecUnspec, In6AddrGenMode};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{RouteAttribute, RouteMessage, RouteScope, RouteType};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use crate::config::{Config, Routes};
use crate::linux::error::Error;
use crate::linux::netlink::{Family, MAIN_TABLE, Netlink, Network};
use crate::linux::tun::MAX_PIECES;
use crate::linux::udp::FWMARK;

/// Marks routes and rules as ours; no routing daemon is registered under this number.
const PROTOCOL: u8 = 85;

/// Ahead of what DHCP clients install, and leaving room for a route of the user's to the same place.
const METRIC: u32 = 50;

/// Tunnels with different names get different tables and rule priorities, just ahead of the main table's.
const SLOTS: u32 = 359;
const FIRST_TABLE: u32 = 48_850;
const FIRST_PRIORITY: u32 = 32_000;

/// Packets that may wait for the daemon. The queue that matters is the protocol's; this one only rides
/// out a moment without the CPU.
const DEVICE_QUEUE: u32 = 2000;

const REMEDY: &str = "check that ctcpd has CAP_NET_ADMIN, and that IPv6 is not disabled if this is IPv6";

pub struct Routing {
    name: String,
    index: u32,
    addresses: Vec<IpNet>,
    /// Addresses that an earlier configuration had.
    retired: Vec<IpNet>,
    destinations: BTreeSet<IpNet>,
}

impl Routing {
    pub fn new(name: &str, index: u32) -> Routing {
        let (addresses, retired, destinations) = Default::default();
        Routing { name: name.to_owned(), index, addresses, retired, destinations }
    }

    pub fn bring_up(&self, netlink: &mut Netlink, mtu: u16) -> Result<(), Error> {
        let mut change = |attribute, flags| {
            let mut message = LinkMessage::default();
            (message.header.index, message.header.flags, message.header.change_mask) =
                (self.index, flags, flags);
            message.attributes.push(attribute);
            netlink.change(Message::SetLink(message))
        };
        // Without a link-local address the kernel sends no router solicitations into an idle tunnel.
        let no_link_local = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
        for optional in [
            LinkAttribute::AfSpecUnspec(vec![no_link_local]),
            LinkAttribute::GsoMaxSegs(MAX_PIECES as u32),
            LinkAttribute::TxQueueLen(DEVICE_QUEUE),
        ] {
            let _ = change(optional, LinkFlags::empty());
        }
        change(LinkAttribute::Mtu(mtu.into()), LinkFlags::Up).map_err(|cause| {
            Error::cannot(format_args!("bring {} up with an MTU of {mtu}", self.name), cause, REMEDY)
        })
    }

    pub fn want(&mut self, config: &Config) {
        self.want_nothing();
        self.addresses.clone_from(&config.interface.addresses);
        self.retired.retain(|address| !self.addresses.contains(address));
        if config.interface.routes == Routes::Auto {
            // The kernel makes the route to an address's own subnet.
            let on_link = |net: &IpNet| {
                self.addresses.iter().any(|own| own.prefix_len() < own.max_prefix_len() && own.contains(net))
            };
            let allowed = config.peers.iter().flat_map(|peer| &peer.allowed_ips);
            self.destinations = allowed.filter(|net| !on_link(net)).copied().collect();
        }
    }

    pub fn want_nothing(&mut self) {
        self.retired.append(&mut self.addresses);
        self.destinations.clear();
    }

    /// Adds what is missing and removes what is no longer wanted. Tells whether it changed anything.
    pub fn reconcile(&mut self, netlink: &mut Netlink, network: &Network, errors: &mut Vec<Error>) -> bool {
        let mut changed = false;
        let mut note = |action: String, outcome: io::Result<()>| match outcome {
            Ok(()) => changed = true,
            Err(cause) => errors.push(Error::cannot(action, cause, REMEDY)),
        };
        // A device that the user has taken down is left so, and furnished again when it comes up.
        if let Some(link) = network.link(self.index).filter(|link| link.up) {
            for old in
                std::mem::take(&mut self.retired).into_iter().filter(|old| link.addresses.contains(old))
            {
                note(
                    format!("remove the address {old}"),
                    netlink.change(Message::DelAddress(self.address(old))),
                );
            }
            for &new in self.addresses.iter().filter(|new| !link.addresses.contains(new)) {
                note(
                    format!("add the address {new}"),
                    netlink.create(Message::NewAddress(self.address(new))),
                );
            }
            let ours =
                network.routes.iter().filter(|route| route.link == self.index && route.protocol == PROTOCOL);
            let present: BTreeSet<IpNet> = ours.map(|route| route.destination).collect();
            for &old in present.difference(&self.destinations) {
                // It is gone already if it went with the last address.
                let _ = netlink.change(Message::DelRoute(self.route(old)));
            }
            for &new in self.destinations.difference(&present) {
                note(format!("add a route to {new}"), netlink.create(Message::NewRoute(self.route(new))));
            }
        }
        let defaults = self.destinations.iter().filter(|net| net.prefix_len() == 0);
        let families: Vec<Family> = defaults.map(|net| Family::of(net.addr())).collect();
        errors.extend(set_rules(netlink, &self.name, &families).err());
        changed
    }

    fn address(&self, address: IpNet) -> AddressMessage {
        let mut message = AddressMessage::default();
        let header = &mut message.header;
        (header.family, header.index) = (Family::of(address.addr()).for_netlink(), self.index);
        (header.prefix_len, header.flags) = (address.prefix_len(), AddressHeaderFlags::Nodad);
        message.attributes =
            vec![AddressAttribute::Local(address.addr()), AddressAttribute::Address(address.addr())];
        message
    }

    fn route(&self, destination: IpNet) -> RouteMessage {
        let mut message = RouteMessage::default();
        let header = &mut message.header;
        header.address_family = Family::of(destination.addr()).for_netlink();
        header.destination_prefix_length = destination.prefix_len();
        (header.kind, header.scope, header.protocol) =
            (RouteType::Unicast, RouteScope::Link, PROTOCOL.into());
        let table = if destination.prefix_len() == 0 { FIRST_TABLE + slot(&self.name) } else { MAIN_TABLE };
        message.attributes = vec![
            RouteAttribute::Destination(destination.addr().into()),
            RouteAttribute::Oif(self.index),
            RouteAttribute::Priority(METRIC),
            RouteAttribute::Table(table),
        ];
        message
    }
}

/// Follows from the name alone, so that a later run finds the rules of an earlier one.
fn slot(name: &str) -> u32 {
    name.bytes().fold(0, |slot, byte| (slot * 31 + u32::from(byte)) % SLOTS)
}

pub fn clear_rules(netlink: &mut Netlink, name: &str) -> Result<(), Error> {
    set_rules(netlink, name, &[])
}

/// Leaves the two rules of a full tunnel in place for each of `families`, and for no other.
fn set_rules(netlink: &mut Netlink, name: &str, families: &[Family]) -> Result<(), Error> {
    let failed = |cause| Error::cannot("change the routing rules of the full tunnel", cause, REMEDY);
    let mut present = Vec::new();
    let dumped = netlink.dump(Message::GetRule(RuleMessage::default()), |item| {
        if let Message::NewRule(rule) = item {
            present.push(rule);
        }
    });
    // A kernel without policy routing has no rules to remove.
    dumped.or_else(|cause| if families.is_empty() { Ok(()) } else { Err(failed(cause)) })?;
    let mut outcome = Ok(());
    for (family, rule) in
        Family::BOTH.into_iter().flat_map(|family| rules(name, family).map(|rule| (family, rule)))
    {
        let is_it = |other: &RuleMessage| {
            other.header.family == rule.header.family
                && rule.attributes.iter().all(|attribute| other.attributes.contains(attribute))
        };
        outcome = outcome.and(match (present.iter().any(is_it), families.contains(&family)) {
            (false, true) => netlink.create(Message::NewRule(rule)),
            (true, false) => netlink.change(Message::DelRule(rule)),
            _ => Ok(()),
        });
    }
    outcome.map_err(failed)
}

fn rules(name: &str, family: Family) -> [RuleMessage; 2] {
    let rule = |place, table, flags, selector| {
        let mut message = RuleMessage::default();
        let header = &mut message.header;
        (header.family, header.action, header.flags) = (family.for_netlink(), RuleAction::ToTable, flags);
        message.attributes = vec![
            RuleAttribute::Priority(FIRST_PRIORITY + 2 * slot(name) + place),
            RuleAttribute::Table(table),
            RuleAttribute::Protocol(PROTOCOL.into()),
            selector,
        ];
        message
    };
    [
        rule(0, MAIN_TABLE, RuleFlags::empty(), RuleAttribute::SuppressPrefixLen(0)),
        rule(1, FIRST_TABLE + slot(name), RuleFlags::Invert, RuleAttribute::FwMark(FWMARK)),
    ]
}
