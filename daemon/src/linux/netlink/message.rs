//! A route netlink message as bytes, and reading as much of one as can be read.
//!
//! The library refuses a whole message for one attribute that it cannot read: an alias that is not UTF-8, or
//! something new in the kernel. That must not make a link, an address or a route vanish.

use std::convert::Infallible;

use netlink_packet_core::{DefaultNla, Emitable, NLA_HEADER_SIZE, NetlinkHeader, NlasIterator};
use netlink_packet_core::{NetlinkDeserializable, NetlinkSerializable};
use netlink_packet_route::RouteNetlinkMessage;

/// The fixed parts before the attributes: `ifinfomsg`, `ifaddrmsg` and `rtmsg`.
const HEADER_BYTES: [(u16, usize); 3] =
    [(libc::RTM_NEWLINK, 16), (libc::RTM_NEWADDR, 8), (libc::RTM_NEWROUTE, 12)];

/// Stands before two hex digits in an interface's name. The kernel allows it in no name of its own.
const ESCAPE: char = ':';

pub struct RawMessage {
    pub kind: u16,
    pub body: Vec<u8>,
}

impl RawMessage {
    /// Without the attributes that cannot be read.
    pub fn parse(&self) -> Option<RouteNetlinkMessage> {
        self.parse_body(&self.body).or_else(|| {
            let (_, len) = HEADER_BYTES.into_iter().find(|(kind, _)| *kind == self.kind)?;
            let (header, rest) = self.body.split_at_checked(len)?;
            let is_readable = |attribute: &Vec<u8>| self.parse_body(&[header, attribute].concat()).is_some();
            let kept = attributes(rest).filter_map(|(kind, value)| {
                Some(attribute(kind, value)).filter(is_readable).or_else(|| self.substitute(kind, value))
            });
            self.parse_body(&header.iter().copied().chain(kept.flatten()).collect::<Vec<_>>())
        })
    }

    fn parse_body(&self, body: &[u8]) -> Option<RouteNetlinkMessage> {
        let mut header = NetlinkHeader::default();
        header.message_type = self.kind;
        RouteNetlinkMessage::deserialize(&header, body).ok()
    }

    /// For the two attributes that a link cannot do without: its name, and its kind.
    fn substitute(&self, kind: u16, value: &[u8]) -> Option<Vec<u8>> {
        let value = match (self.kind, kind) {
            (libc::RTM_NEWLINK, libc::IFLA_IFNAME) => escape_name(value).into_bytes(),
            (libc::RTM_NEWLINK, libc::IFLA_LINKINFO) => attributes(value)
                .filter(|(kind, _)| [libc::IFLA_INFO_KIND, libc::IFLA_INFO_SLAVE_KIND].contains(kind))
                .flat_map(|(kind, value)| attribute(kind, value))
                .collect(),
            _ => return None,
        };
        Some(attribute(kind, &value))
    }
}

/// The kind and the value of each.
pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).flatten().filter_map(|attribute| {
        let (kind, end) = (attribute.kind(), usize::from(attribute.length()));
        Some((kind, attribute.into_inner().get(NLA_HEADER_SIZE..end)?))
    })
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let attribute = DefaultNla::new(kind, value.to_vec());
    let mut bytes = vec![0; attribute.buffer_len()];
    attribute.emit(&mut bytes);
    bytes
}

fn escape_name(name: &[u8]) -> String {
    let mut escaped = String::new();
    for chunk in name.utf8_chunks() {
        escaped.push_str(chunk.valid());
        escaped.extend(chunk.invalid().iter().map(|byte| format!("{ESCAPE}{byte:02x}")));
    }
    escaped
}

/// The kernel's name for the interface that a snapshot calls `name`.
pub fn raw_name(name: &str) -> Vec<u8> {
    let mut parts = name.split(ESCAPE);
    let mut raw = parts.next().unwrap_or_default().as_bytes().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(2)) {
        raw.extend(u8::from_str_radix(digits, 16));
        raw.extend(rest.as_bytes());
    }
    raw
}

impl From<RouteNetlinkMessage> for RawMessage {
    fn from(message: RouteNetlinkMessage) -> RawMessage {
        let mut body = vec![0; NetlinkSerializable::buffer_len(&message)];
        message.serialize(&mut body);
        RawMessage { kind: message.message_type(), body }
    }
}

impl NetlinkSerializable for RawMessage {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        self.body.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.body);
    }
}

impl NetlinkDeserializable for RawMessage {
    type Error = Infallible;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<RawMessage, Infallible> {
        Ok(RawMessage { kind: header.message_type, body: payload.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkInfo};

    use super::*;

    #[test]
    fn a_link_keeps_its_name_and_kind_whatever_else_is_unreadable() {
        const TRUNCATED: &[u8] = &[1];
        let data = attribute(libc::IFLA_INFO_DATA, &attribute(1, TRUNCATED));
        let body = [
            vec![0; 16],
            attribute(libc::IFLA_IFNAME, b"caf\xe9\xff0\0"),
            attribute(libc::IFLA_IFALIAS, b"\xff\0"),
            attribute(libc::IFLA_LINKINFO, &[attribute(libc::IFLA_INFO_KIND, b"vxlan\0"), data].concat()),
        ];
        let parsed = RawMessage { kind: libc::RTM_NEWLINK, body: body.concat() }.parse();
        let Some(RouteNetlinkMessage::NewLink(link)) = parsed else { panic!("{parsed:?}") };
        let kind = LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Vxlan)]);
        assert_eq!(link.attributes, [LinkAttribute::IfName("caf:e9:ff0".into()), kind]);
        assert_eq!(raw_name("caf:e9:ff0"), b"caf\xe9\xff0");
    }
}
