//! The ICMP error for a packet that no peer may take, so that its sender fails at once.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::icmpv4::DestUnreachableHeader;
use etherparse::icmpv6::DestUnreachableCode;
use etherparse::{Icmpv4Type, Icmpv6Type, IpNumber, LaxIpSlice, PacketBuilder};

use crate::linux::rate_limit::RateLimit;
use crate::protocol::Time;

/// The burst is Linux's own for ICMP. The rate keeps a flood's errors to about 1 Mbit/s.
const BURST: u32 = 50;
const INTERVAL: Duration = Duration::from_millis(10);

/// As much of the packet as fits an error of 576 bytes (RFC 1812) or of 1280 (RFC 4443).
const QUOTED_V4: usize = 576 - 20 - 8;
const QUOTED_V6: usize = 1280 - 40 - 8;

const HOP_LIMIT: u8 = 64;

/// Destination unreachable, source quench, redirect, time exceeded and parameter problem.
const ICMPV4_ERRORS: [u8; 5] = [3, 4, 5, 11, 12];
const FIRST_ICMPV6_QUERY: u8 = 128;

pub struct Unreachables {
    limit: RateLimit,
    error: Vec<u8>,
}

impl Default for Unreachables {
    fn default() -> Unreachables {
        Unreachables { limit: RateLimit::new(INTERVAL, BURST), error: Vec::new() }
    }
}

impl Unreachables {
    /// "Administratively prohibited", if `packet` may have an error now. It comes from the packet's own
    /// destination: that is routed to the tunnel, while the kernel would drop one from its own address.
    pub fn answer(&mut self, now: Time, packet: &[u8]) -> Option<&[u8]> {
        let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
        let kind = |protocol| ip.payload().payload.first().filter(|_| ip.payload_ip_number() == protocol);
        let quote = |most: usize| &packet[..packet.len().min(most)];
        self.error.clear();
        match &ip {
            LaxIpSlice::Ipv4(v4) => {
                let (from, to) = (v4.header().source_addr(), v4.header().destination_addr());
                let is_host = |it: Ipv4Addr| !(it.is_unspecified() || it.is_multicast() || it.is_broadcast());
                let is_error = kind(IpNumber::ICMP).is_some_and(|kind| ICMPV4_ERRORS.contains(kind));
                let is_first = v4.header().fragments_offset().value() == 0;
                (!is_error && is_first && is_host(from) && is_host(to) && self.limit.admit(now))
                    .then_some(())?;
                let error = Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FilterProhibited);
                let builder = PacketBuilder::ipv4(to.octets(), from.octets(), HOP_LIMIT).icmpv4(error);
                builder.write(&mut self.error, quote(QUOTED_V4)).ok()?;
            }
            LaxIpSlice::Ipv6(v6) => {
                let (from, to) = (v6.header().source_addr(), v6.header().destination_addr());
                let is_host = |it: Ipv6Addr| !(it.is_unspecified() || it.is_multicast());
                let is_error = kind(IpNumber::IPV6_ICMP).is_some_and(|kind| *kind < FIRST_ICMPV6_QUERY);
                (!is_error && is_host(from) && is_host(to) && self.limit.admit(now)).then_some(())?;
                let error = Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Prohibited);
                let builder = PacketBuilder::ipv6(to.octets(), from.octets(), HOP_LIMIT).icmpv6(error);
                builder.write(&mut self.error, quote(QUOTED_V6)).ok()?;
            }
        }
        Some(&self.error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn udp(to: [u8; 4]) -> Vec<u8> {
        let mut packet = Vec::new();
        PacketBuilder::ipv4([10, 0, 0, 1], to, 64).udp(1, 2).write(&mut packet, &[7; 1400]).unwrap();
        packet
    }

    #[test]
    fn an_error_quotes_what_fits_and_draws_no_error_itself() {
        let mut v6 = Vec::new();
        PacketBuilder::ipv6([1; 16], [2; 16], 64).udp(1, 2).write(&mut v6, &[7; 1400]).unwrap();
        for (packet, len, headers) in [(udp([10, 0, 0, 2]), 576, 28), (v6, 1280, 48)] {
            let error = Unreachables::default().answer(Time::ZERO, &packet).unwrap().to_vec();
            assert_eq!(error[headers..], packet[..len - headers]);
            assert_eq!(Unreachables::default().answer(Time::ZERO, &error), None);
        }
    }

    #[test]
    fn groups_later_fragments_and_scraps_get_none() {
        let mut fragment = udp([10, 0, 0, 2]);
        fragment[7] = 1;
        for packet in [udp([224, 0, 0, 251]), udp([255; 4]), fragment, vec![0x45; 10], Vec::new()] {
            assert_eq!(Unreachables::default().answer(Time::ZERO, &packet), None);
        }
    }

    #[test]
    fn a_flood_gets_a_burst_and_then_a_trickle() {
        let (mut errors, packet) = (Unreachables::default(), udp([10, 0, 0, 2]));
        let mut count = |now| (0..1000).filter(|_| errors.answer(now, &packet).is_some()).count();
        assert_eq!([count(Time::ZERO), count(Time::ZERO + INTERVAL * 3)], [BURST as usize, 3]);
    }
}
