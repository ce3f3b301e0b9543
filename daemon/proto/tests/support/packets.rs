//! Inner packets.

use std::net::IpAddr;

use etherparse::{PacketBuilder, PacketBuilderStep};

fn between(source: IpAddr, destination: IpAddr) -> PacketBuilderStep<etherparse::IpHeaders> {
    match (source, destination) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), 64),
        _ => panic!("{source} cannot reach {destination}"),
    }
}

pub fn udp(source: IpAddr, destination: IpAddr, port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    between(source, destination).udp(port, 9).write(&mut packet, payload).unwrap();
    packet
}

pub fn tcp(source: IpAddr, destination: IpAddr, port: u16, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    between(source, destination)
        .tcp(port, 9, sequence, 1000)
        .ack(sequence)
        .write(&mut packet, payload)
        .unwrap();
    packet
}
