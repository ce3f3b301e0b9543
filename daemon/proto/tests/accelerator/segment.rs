//! The hosts' packets. They are made and read with etherparse, which shares no code with the accelerator.

use std::net::{IpAddr, SocketAddr};

use ctcp_proto::Packet;
use etherparse::TcpOptionElement::{self, *};
use etherparse::{IpEcn, IpHeaders, NetSlice, PacketBuilder, SlicedPacket, TcpHeader, TransportSlice};
use etherparse::{IpNumber, Ipv4Header, Ipv6Header};

#[derive(Clone, Debug)]
pub struct Segment {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ecn: IpEcn,
    pub tcp: TcpHeader,
    pub payload: Vec<u8>,
}

impl Segment {
    pub fn new(source: SocketAddr, destination: SocketAddr, sequence: u32) -> Segment {
        let tcp = TcpHeader::new(source.port(), destination.port(), sequence, 0);
        Segment { source, destination, ecn: IpEcn::ZERO, tcp, payload: Vec::new() }
    }

    /// The segments that a packet stands for, as a network card would send them. One with a bad checksum is
    /// dropped if the tunnel was given `damaged` packets, and is the tunnel's fault if not.
    pub fn split(packet: Packet<'_>, damaged: bool) -> Vec<Segment> {
        let sliced = SlicedPacket::from_ip(packet.bytes).unwrap();
        let Some(TransportSlice::Tcp(tcp)) = sliced.transport else { return Vec::new() };
        let (source, destination, ecn, checksum): (IpAddr, IpAddr, _, _) = match sliced.net.unwrap() {
            NetSlice::Ipv4(ip) => {
                let ip = ip.header();
                assert_eq!(ip.header_checksum(), ip.to_header().calc_header_checksum());
                let checksum = tcp.calc_checksum_ipv4(ip.source(), ip.destination());
                (ip.source().into(), ip.destination().into(), ip.ecn(), checksum.unwrap())
            }
            NetSlice::Ipv6(ip) => {
                let ip = ip.header();
                let checksum = tcp.calc_checksum_ipv6(ip.source(), ip.destination());
                (ip.source().into(), ip.destination().into(), ip.ecn(), checksum.unwrap())
            }
            NetSlice::Arp(_) => unreachable!(),
        };
        if packet.mss == 0 && checksum % u16::MAX != tcp.checksum() % u16::MAX {
            assert!(damaged, "a bad TCP checksum");
            return Vec::new();
        }
        let whole = Segment {
            source: (source, tcp.source_port()).into(),
            destination: (destination, tcp.destination_port()).into(),
            ecn,
            tcp: tcp.to_header(),
            payload: Vec::new(),
        };
        let mss = if packet.mss == 0 { packet.bytes.len() } else { packet.mss.into() };
        let count = tcp.payload().len().div_ceil(mss).max(1);
        let piece = |index: usize| {
            let payload = tcp.payload().chunks(mss).nth(index).unwrap_or_default().to_vec();
            let mut piece = Segment { payload, ..whole.clone() };
            piece.tcp.sequence_number = whole.tcp.sequence_number.wrapping_add((index * mss) as u32);
            piece.tcp.fin &= index + 1 == count;
            piece.tcp.cwr &= index == 0;
            piece
        };
        (0..count).map(piece).collect()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let ip = PacketBuilder::ip(ip_headers(self.source.ip(), self.destination.ip(), self.ecn));
        ip.tcp_header(self.tcp.clone()).write(&mut bytes, &self.payload).unwrap();
        bytes
    }

    /// The length of its packet.
    pub fn len(&self) -> usize {
        self.tcp.header_len() + self.payload.len() + if self.source.is_ipv4() { 20 } else { 40 }
    }

    /// What a router at the destination's address says, whose next link takes only `mtu` bytes.
    pub fn too_big(&self, mtu: u16) -> Vec<u8> {
        let (mut bytes, [high, low]) = (Vec::new(), mtu.to_be_bytes());
        let ip = PacketBuilder::ip(ip_headers(self.destination.ip(), self.source.ip(), IpEcn::ZERO));
        let quote = self.to_bytes();
        match self.source {
            SocketAddr::V4(_) => ip.icmpv4_raw(3, 4, [0, 0, high, low]).write(&mut bytes, &quote[..28]),
            SocketAddr::V6(_) => ip.icmpv6_raw(2, 0, [0, 0, high, low]).write(&mut bytes, &quote[..500]),
        }
        .unwrap();
        bytes
    }

    pub fn options(&self) -> impl Iterator<Item = TcpOptionElement> {
        self.tcp.options_iterator().map_while(Result::ok)
    }

    /// The value and the echo.
    pub fn timestamps(&self) -> Option<(u32, u32)> {
        self.options()
            .find_map(|option| if let Timestamp(value, echo) = option { Some((value, echo)) } else { None })
    }

    pub fn sacks(&self) -> Vec<(u32, u32)> {
        let blocks = |option| match option {
            SelectiveAcknowledgement(first, rest) => {
                [first].into_iter().chain(rest.into_iter().flatten()).collect()
            }
            _ => Vec::new(),
        };
        self.options().flat_map(blocks).collect()
    }
}

/// The MTU in an ICMP message that `too_big` made.
pub fn announced_mtu(packet: &[u8]) -> Option<u16> {
    let [.., high, low] = match SlicedPacket::from_ip(packet).unwrap().transport? {
        TransportSlice::Icmpv4(icmp) => icmp.bytes5to8(),
        TransportSlice::Icmpv6(icmp) => icmp.bytes5to8(),
        _ => return None,
    };
    Some(u16::from_be_bytes([high, low]))
}

fn ip_headers(source: IpAddr, destination: IpAddr, ecn: IpEcn) -> IpHeaders {
    match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            let header =
                Ipv4Header::new(0, 64, IpNumber::TCP, source.octets(), destination.octets()).unwrap();
            IpHeaders::Ipv4(Ipv4Header { ecn, ..header }, Default::default())
        }
        (IpAddr::V6(source), IpAddr::V6(destination)) => {
            let (source, destination) = (source.octets(), destination.octets());
            let header =
                Ipv6Header { source, destination, traffic_class: ecn.value(), ..Ipv6Header::default() };
            IpHeaders::Ipv6(header, Default::default())
        }
        _ => unreachable!("both ends have one family"),
    }
}
