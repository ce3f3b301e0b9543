//! What a connection costs on its uplink, with its headers, acks and retransmissions.

use std::net::SocketAddr;

use socket2::Socket;

use crate::linux::udp::Meter;

/// The TCP header, with the timestamps that nearly every connection has.
const TCP_HEADER: u64 = 32;

pub struct Tally {
    meter: Meter,
    headers: u64,
    /// The kernel's counts when they were last read. That of segments wraps.
    segments: u32,
    payload: u64,
    total: u64,
}

impl Tally {
    pub fn new(meter: Meter, remote: SocketAddr) -> Tally {
        let headers = TCP_HEADER + if remote.is_ipv4() { 20 } else { 40 };
        Tally { meter, headers, segments: 0, payload: 0, total: 0 }
    }

    /// IP bytes in both directions.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Adds to the meter what has passed since the last call.
    pub fn update(&mut self, socket: &Socket) {
        let Some(info) = super::socket::info(socket) else { return };
        let segments = info.tcpi_segs_in.wrapping_add(info.tcpi_segs_out);
        // Kernels before 4.19 leave the bytes sent at zero.
        let payload = info.tcpi_bytes_received + info.tcpi_bytes_sent.max(info.tcpi_bytes_acked);
        let bytes = payload.saturating_sub(self.payload)
            + u64::from(segments.wrapping_sub(self.segments)) * self.headers;
        self.segments = segments;
        self.payload = payload;
        self.total += bytes;
        self.meter.set(self.meter.get() + bytes);
    }
}
