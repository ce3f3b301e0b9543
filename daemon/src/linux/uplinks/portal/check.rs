//! Telling whether an uplink is behind a captive portal, and where its page is.
//!
//! A portal shows itself by answering for something that is not its own: a name that cannot exist, or an address
//! that nobody has. So no outside service is needed to know what the true answer would be.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::http::{self, HTTP_PORT, Reply, Url};
use crate::config::{PeerAddress, PortalCheck};
use crate::linux::names::{Access, Host};

/// RFC 6761 has resolvers deny such a name by themselves.
const NO_SUCH_NAME: &str = "portal-check.invalid";

/// Reserved for documentation, so the internet routes them nowhere.
const NO_SUCH_HOSTS: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(203, 0, 113, 254)),
    IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0xffff, 0, 0, 0, 0xfe)),
];

/// Addresses tried in each step: one of each family, mostly. A silent one takes two seconds.
const MAX_TRIES: usize = 2;

const OK: u16 = 200;
/// RFC 6585, which only a portal sends.
const AUTHENTICATION_REQUIRED: u16 = 511;

/// The sign-in page, if there is one. `servers` are the addresses that the peers are dialled at. Blocks.
pub fn find_portal(access: &Access, check: &PortalCheck, servers: &[IpAddr]) -> Option<Url> {
    match check {
        PortalCheck::Url { address, path } => by_page(access, &Url::new(address.clone(), path)),
        PortalCheck::Auto | PortalCheck::Off => by_names(access, servers).or_else(|| by_web(access, servers)),
    }
}

fn by_page(access: &Access, url: &Url) -> Option<Url> {
    let mut addresses = access.resolve(&url.host()).into_iter().take(MAX_TRIES);
    sign_in_page(&addresses.find_map(|address| http::get(access, address, url))?, url)
}

/// A provider that answers only missing names, with its advertisements, is no portal: that page is on the internet.
fn by_names(access: &Access, servers: &[IpAddr]) -> Option<Url> {
    let foreign = Url::new(PeerAddress::Name { host: NO_SUCH_NAME.into(), port: HTTP_PORT }, "/");
    let lures = access.resolve(&Host::Name(NO_SUCH_NAME.into())).into_iter();
    let suspects = lures.filter(|it| access.is_neighbour(*it) || is_private(*it) || servers.contains(it));
    suspects.take(MAX_TRIES).find_map(|address| {
        let root = Url::root(address);
        let page = http::get(access, address, &foreign).and_then(|reply| sign_in_page(&reply, &root));
        page.or(access.is_neighbour(address).then_some(root))
    })
}

/// The user's server is asked first. Only if a page comes back, which may be its own, is one more request made.
fn by_web(access: &Access, servers: &[IpAddr]) -> Option<Url> {
    let ask = |address: IpAddr| {
        let root = Url::root(address);
        let reply = http::get(access, address, &root)?;
        Some((reply.status, sign_in_page(&reply, &root)?))
    };
    let mut reachable = servers.iter().copied().filter(|it| access.reaches(*it)).take(MAX_TRIES).peekable();
    if reachable.peek().is_some()
        && let (AUTHENTICATION_REQUIRED, page) = reachable.find_map(ask)?
    {
        return Some(page);
    }
    NO_SUCH_HOSTS.into_iter().find_map(ask).map(|(_, page)| page)
}

/// An error is a transparent proxy's, and an empty success is the real page's.
fn sign_in_page(reply: &Reply, asked: &Url) -> Option<Url> {
    let is_page = matches!(reply.status, OK | 300..400 | AUTHENTICATION_REQUIRED);
    is_page.then(|| reply.onward(asked).unwrap_or_else(|| asked.clone()))
}

fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_private(),
        IpAddr::V6(address) => address.is_unique_local(),
    }
}
