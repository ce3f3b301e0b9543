//! Nexthop objects, which the library does not know. With `net.ipv4.nexthop_compat_mode` off, a route that uses
//! one tells nothing but its id.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use netlink_packet_core::{NLM_F_DUMP, parse_ip, parse_u32};

use super::Netlink;
use super::message::{RawMessage, attributes};

// From linux/rtnetlink.h and linux/nexthop.h.
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
/// `struct nhmsg`
const HEADER_BYTES: usize = 8;
/// `struct nexthop_grp`, which starts with the member's id.
const MEMBER_BYTES: usize = 8;

/// A link's index, and a gateway on it.
pub type Hop = (u32, Option<IpAddr>);

pub struct Nexthops(BTreeMap<u32, Nexthop>);

#[derive(Default)]
struct Nexthop {
    link: Option<u32>,
    gateway: Option<IpAddr>,
    /// Of a group, which holds no groups.
    members: Vec<u32>,
}

impl Nexthops {
    pub fn read(netlink: &mut Netlink) -> io::Result<Nexthops> {
        let mut all = BTreeMap::new();
        let request = RawMessage { kind: RTM_GETNEXTHOP, body: vec![0; HEADER_BYTES] };
        netlink.exchange(request, NLM_F_DUMP, |item| all.extend(parse(&item.body)))?;
        Ok(Nexthops(all))
    }

    /// Those that `id` stands for.
    pub fn hops(&self, id: u32) -> impl Iterator<Item = Hop> {
        let own = self.0.get(&id);
        let members = own.into_iter().flat_map(|group| &group.members).filter_map(|id| self.0.get(id));
        own.into_iter().chain(members).filter_map(|hop| Some((hop.link?, hop.gateway)))
    }
}

fn parse(body: &[u8]) -> Option<(u32, Nexthop)> {
    let (mut id, mut hop) = (None, Nexthop::default());
    for (kind, value) in attributes(body.get(HEADER_BYTES..)?) {
        match kind {
            NHA_ID => id = parse_u32(value).ok(),
            NHA_OIF => hop.link = parse_u32(value).ok(),
            NHA_GATEWAY => hop.gateway = parse_ip(value).ok(),
            NHA_GROUP => {
                let ids = value.chunks_exact(MEMBER_BYTES).filter_map(<[u8]>::first_chunk);
                hop.members = ids.map(|id| u32::from_ne_bytes(*id)).collect();
            }
            _ => {}
        }
    }
    Some((id?, hop))
}
