//! The tunnel's addresses, routes and rules.
//!
//! Most of `allowed_ips` become plain routes. A default route goes into a table of its own, behind rules.

mod plan;
mod rules;

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{AfSpecInet6, AfSpecUnspec, In6AddrGenMode};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteScope, RouteType, RouteVia,
};

use crate::linux::error::Error;
use crate::linux::netlink::{Family, Link, MAIN_TABLE, Netlink, Network, PROTOCOL, Route};
use crate::linux::tun::MAX_PIECES;
use rules::Slot;

pub use plan::{CHECK_FLAG, Plan, RETURN_MASK, ReturnPath};

/// Ahead of what DHCP clients install, and leaving room for a route of the user's to the same place.
const METRIC: u32 = 50;

/// Packets that may wait for the daemon. The queue that matters is the protocol's; this one only rides
/// out a moment without the CPU.
const DEVICE_QUEUE: u32 = 2000;

const REMEDY: &str = "check that ctcpd has CAP_NET_ADMIN, and that IPv6 is not disabled if this is IPv6";

pub struct Routing {
    netlink: Netlink,
    name: String,
    index: u32,
    /// Those that have been put on the device. Any others there are the user's.
    addresses: BTreeSet<IpNet>,
}

impl Routing {
    pub fn new(name: &str, index: u32) -> io::Result<Routing> {
        Ok(Routing { netlink: Netlink::open()?, name: name.to_owned(), index, addresses: BTreeSet::new() })
    }

    pub fn bring_up(&mut self, mtu: u16) -> Result<(), Error> {
        let mut change = |attribute, flags| {
            let mut message = LinkMessage::default();
            message.header.index = self.index;
            message.header.flags = flags;
            message.header.change_mask = flags;
            message.attributes.push(attribute);
            self.netlink.change(Message::SetLink(message))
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

    /// Adds what is missing and removes what is no longer wanted. Tells whether it changed anything.
    pub fn reconcile(&mut self, plan: &Plan, network: &Network, errors: &mut Vec<Error>) -> bool {
        let slot = Slot::of(&self.name);
        let mut changes = Changes { errors, any: false };
        // A device that the user has taken down is left so, and set up again when it comes up.
        if let Some(device) = network.link(self.index).filter(|device| device.up) {
            self.set_addresses(&plan.addresses, device, &mut changes);
            let table = |net: IpNet| if net.prefix_len() == 0 { slot.table() } else { MAIN_TABLE };
            let plain = plan.destinations.iter().map(|&net| (net, table(net)));
            let overrides = plan.overrides.iter().flat_map(split_default).map(|net| (net, slot.table()));
            let wanted = plain.chain(overrides).map(|(net, table)| own_route(net, self.index, None, table));
            let present = network.routes.iter().filter(|it| it.link == self.index && it.protocol == PROTOCOL);
            set_routes(&mut self.netlink, present.copied().collect(), wanted.collect(), &mut changes);
        }
        set_policy(&mut self.netlink, slot, plan, network, &mut changes);
        changes.any
    }

    /// Removes all that [`Routing::reconcile`] has added.
    pub fn clear(&mut self, errors: &mut Vec<Error>) {
        let network = Network::read(&mut self.netlink).unwrap_or_default();
        self.reconcile(&Plan::default(), &network, errors);
    }

    fn set_addresses(&mut self, wanted: &[IpNet], device: &Link, changes: &mut Changes<'_>) {
        let former = std::mem::replace(&mut self.addresses, wanted.iter().copied().collect());
        for &old in former.difference(&self.addresses).filter(|old| device.addresses.contains(old)) {
            let outcome = self.netlink.change(Message::DelAddress(address_message(old, self.index)));
            changes.note(format_args!("remove the address {old}"), outcome);
        }
        for &new in wanted.iter().filter(|new| !device.addresses.contains(new)) {
            let outcome = self.netlink.create(Message::NewAddress(address_message(new, self.index)));
            changes.note(format_args!("add the address {new}"), outcome);
        }
    }
}

/// Removes what outlives the device of the tunnel `name`.
pub fn clear(netlink: &mut Netlink, name: &str, network: &Network) -> Result<(), Error> {
    let mut errors = Vec::new();
    set_policy(
        netlink,
        Slot::of(name),
        &Plan::default(),
        network,
        &mut Changes { errors: &mut errors, any: false },
    );
    errors.pop().map_or(Ok(()), Err)
}

struct Changes<'a> {
    errors: &'a mut Vec<Error>,
    any: bool,
}

impl Changes<'_> {
    fn note(&mut self, action: impl std::fmt::Display, outcome: io::Result<()>) {
        match outcome {
            Ok(()) => self.any = true,
            Err(cause) => self.errors.push(Error::cannot(action, cause, REMEDY)),
        }
    }
}

/// The rules, and the routes of the return paths.
fn set_policy(netlink: &mut Netlink, slot: Slot, plan: &Plan, network: &Network, changes: &mut Changes<'_>) {
    let tables = slot.return_tables();
    let present = network.return_routes.iter().filter(|route| tables.contains(&route.table)).copied();
    let wanted = plan.return_paths.iter().flat_map(|path| {
        let table = tables.start + path.id;
        path.gateways
            .iter()
            .map(move |(family, gateway)| own_route(family.default_route(), path.link, *gateway, table))
    });
    set_routes(netlink, present.collect(), wanted.collect(), changes);
    changes.errors.extend(rules::reconcile(netlink, slot, plan).err());
}

fn set_routes(
    netlink: &mut Netlink,
    present: BTreeSet<Route>,
    wanted: BTreeSet<Route>,
    changes: &mut Changes<'_>,
) {
    for old in present.difference(&wanted) {
        // It is gone already if it went with the last address.
        let _ = netlink.change(Message::DelRoute(route_message(old)));
    }
    for new in wanted.difference(&present) {
        let outcome = netlink.create(Message::NewRoute(route_message(new)));
        changes.note(format_args!("add a route to {}", new.destination), outcome);
    }
}

/// The rule for overrides passes default routes over, so an override of everything goes in halves.
fn split_default(net: IpNet) -> impl Iterator<Item = IpNet> {
    net.subnets(net.prefix_len().max(1)).into_iter().flatten()
}

fn own_route(destination: IpNet, link: u32, gateway: Option<IpAddr>, table: u32) -> Route {
    Route { destination, link, gateway, source: None, table, metric: METRIC, protocol: PROTOCOL }
}

fn address_message(address: IpNet, link: u32) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.family = Family::of(address.addr()).for_netlink();
    message.header.index = link;
    message.header.prefix_len = address.prefix_len();
    message.header.flags = AddressHeaderFlags::Nodad;
    message.attributes =
        vec![AddressAttribute::Local(address.addr()), AddressAttribute::Address(address.addr())];
    message
}

fn route_message(route: &Route) -> RouteMessage {
    let family = Family::of(route.destination.addr());
    let mut message = RouteMessage::default();
    message.header.address_family = family.for_netlink();
    message.header.destination_prefix_length = route.destination.prefix_len();
    message.header.kind = RouteType::Unicast;
    message.header.scope = RouteScope::Link;
    message.header.protocol = route.protocol.into();
    message.attributes = vec![
        RouteAttribute::Destination(route.destination.addr().into()),
        RouteAttribute::Oif(route.link),
        RouteAttribute::Priority(route.metric),
        RouteAttribute::Table(route.table),
    ];
    if let Some(gateway) = route.gateway {
        message.header.scope = RouteScope::Universe;
        // The table has no route to the gateway, and needs none: the route that this copies shows that it is there.
        message.header.flags = RouteFlags::Onlink;
        message.attributes.push(match gateway {
            IpAddr::V6(gateway) if family == Family::V4 => RouteAttribute::Via(RouteVia::Inet6(gateway)),
            _ => RouteAttribute::Gateway(gateway.into()),
        });
    }
    message
}
