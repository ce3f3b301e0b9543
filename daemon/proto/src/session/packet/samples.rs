//! Packets for tests, between a near host and a far one.

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep, TcpHeader};

pub(crate) const NEAR: [u8; 4] = [10, 0, 0, 1];
pub(crate) const FAR: [u8; 4] = [10, 0, 0, 2];

pub(crate) fn udp(port: u16, len: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(NEAR, FAR, 64).udp(port, 9).write(&mut packet, &vec![7; len]).unwrap();
    packet
}

/// A segment from the near host's `port`, unless it is a `reply` to that.
#[derive(Clone, Default)]
pub(crate) struct Tcp {
    pub ipv6: bool,
    pub reply: bool,
    pub port: u16,
    pub sequence: u32,
    pub ack: Option<u32>,
    pub window: u16,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub options: Vec<u8>,
    pub len: usize,
}

impl Tcp {
    pub(crate) fn data(port: u16, sequence: u32, len: usize) -> Tcp {
        Tcp { port, sequence, ack: Some(1), len, ..Tcp::default() }
    }

    pub(crate) fn sack(self, from: u32, to: u32) -> Tcp {
        Tcp { options: [[1, 1, 5, 10], from.to_be_bytes(), to.to_be_bytes()].concat(), ..self }
    }

    pub(crate) fn build(&self) -> Vec<u8> {
        let (source, destination) = if self.reply { (80, self.port) } else { (self.port, 80) };
        let mut header = TcpHeader::new(source, destination, self.sequence, self.window);
        header.ack = self.ack.is_some();
        header.acknowledgment_number = self.ack.unwrap_or(0);
        header.syn = self.syn;
        header.fin = self.fin;
        header.rst = self.rst;
        header.set_options_raw(&self.options).unwrap();
        let payload: Vec<u8> = (0..self.len).map(|at| (at % 251) as u8).collect();
        let mut packet = Vec::new();
        self.ip().tcp_header(header).write(&mut packet, &payload).unwrap();
        packet
    }

    fn ip(&self) -> PacketBuilderStep<IpHeaders> {
        let (source, destination) = if self.reply { (FAR, NEAR) } else { (NEAR, FAR) };
        match self.ipv6 {
            true => PacketBuilder::ipv6([source[3]; 16], [destination[3]; 16], 64),
            false => PacketBuilder::ipv4(source, destination, 64),
        }
    }
}
