//! One connection over a fixed delay, with something in the middle that rewrites its windows.

use std::collections::VecDeque;
use std::time::Duration;

use ctcp_proto::{Packet, Rate, Time};

use super::header::{ACK, FIN, Header, RST, SYN};
use super::receive_window::WINDOW_SCALE;
use super::{Connection, Plan, SEND_BUFFER};
use crate::link::{NEVER, at_secs};
use crate::traffic::channel::{Outbox, Wiring};
use crate::traffic::ip::{self, IP_HEADER};
use crate::{Side, Transport};

const ONE_WAY: Duration = Duration::from_millis(10);
const MSS: u64 = 1448;

struct Bench {
    now: Time,
    connection: Connection,
    outbox: Outbox,
    flying: VecDeque<(Time, Side, Vec<u8>, u16)>,
    /// Every header, with its sender and the length of its payload.
    log: Vec<(Side, Header, usize)>,
}

fn download(bytes: u64) -> Plan {
    let (wiring, transport) = (Wiring::direct(0), Transport::Cubic);
    Plan { wiring, transport, from: Side::Server, bytes, send_buffer: SEND_BUFFER, read_rate: None }
}

impl Bench {
    fn new(plan: Plan) -> Bench {
        let connection = Connection::new(Time::ZERO, plan, 0);
        Bench { now: Time::ZERO, connection, outbox: Outbox::default(), flying: VecDeque::new(), log: vec![] }
    }

    /// Runs until `second`, with the client's window held to `clamp` bytes. Returns the bytes received.
    fn run(&mut self, second: f64, clamp: u64) -> u64 {
        let before = self.connection.received();
        loop {
            let next = self.connection.deadline().min(self.flying.front().map_or(NEVER, |packet| packet.0));
            if next > at_secs(second) {
                return self.connection.received() - before;
            }
            self.now = next;
            match self.flying.pop_front_if(|packet| packet.0 <= next) {
                Some((_, to, bytes, mss)) => {
                    self.connection.handle_packet(next, to, Packet { bytes: &bytes, mss }, &mut self.outbox)
                }
                None => self.connection.poll(next, &mut self.outbox),
            }
            self.carry(clamp);
        }
    }

    fn carry(&mut self, clamp: u64) {
        self.outbox.drain(|_, from, packet| {
            let mut bytes = packet.bytes.to_vec();
            let (header, len) = Header::read(&bytes[IP_HEADER..]);
            if from == Side::Client && !header.has(SYN) {
                let window = u64::from(header.window).min(clamp >> WINDOW_SCALE) as u16;
                bytes[IP_HEADER + 14..][..2].copy_from_slice(&window.to_be_bytes());
                ip::finish(&mut bytes, true);
            }
            self.log.push((from, header, len));
            self.flying.push_back((self.now + ONE_WAY, from.other(), bytes, packet.mss));
        });
    }

    fn cwnd(&self) -> u64 {
        self.connection.sender().unwrap().cwnd()
    }
}

#[test]
fn sequence_numbers_run_on_from_the_handshake_to_the_close() {
    for from in Side::BOTH {
        let mut bench = Bench::new(Plan { from, ..download(50_000) });
        assert_eq!(bench.run(10.0, u64::MAX), 50_000);
        let mut next = [None; 2];
        for (side, header, len) in &bench.log {
            assert_eq!(*next[*side as usize].get_or_insert(header.seq), header.seq, "{header:?}");
            next[*side as usize] = Some(header.seq + *len as u32 + u32::from(header.has(SYN | FIN)));
        }
        let flags: Vec<u8> = bench.log.iter().map(|packet| packet.1.flags).collect();
        assert!(flags.starts_with(&[SYN, SYN | ACK, ACK]) && flags.ends_with(&[FIN | ACK, FIN | ACK, ACK]));
        assert_eq!(Some(bench.log.last().unwrap().1.ack), next[from as usize]);
        assert_eq!(bench.connection.deadline(), NEVER);
    }
}

#[test]
fn the_receive_window_starts_small_and_grows_to_six_megabytes() {
    let mut bench = Bench::new(download(u64::MAX));
    bench.run(0.4, u64::MAX);
    let acks = bench.log.iter().filter(|packet| packet.0 == Side::Client && packet.1.flags == ACK);
    let windows: Vec<u64> = acks.map(|packet| u64::from(packet.1.window) << WINDOW_SCALE).collect();
    assert!(windows[..10].iter().all(|window| *window < 65_536), "{:?}", &windows[..10]);
    assert_eq!(windows.last(), Some(&(6 << 20)));
}

#[test]
fn a_clamped_sender_sends_a_window_each_round_trip_and_its_cwnd_waits() {
    let clamp = 40 * MSS + 500;
    let mut bench = Bench::new(download(u64::MAX));
    bench.run(1.0, clamp);
    let cwnd = bench.cwnd();
    assert_eq!(bench.run(3.0, clamp), 100 * 40 * MSS);
    assert!(bench.cwnd() == cwnd && cwnd <= 100, "{cwnd}, then {}", bench.cwnd());
    // What is left of the window is never sent as a short segment.
    assert!(
        bench.log.iter().all(|(from, _, len)| *from == Side::Client || (*len as u64).is_multiple_of(MSS))
    );
    assert!(bench.run(3.2, u64::MAX) > 3 * 10 * 40 * MSS);
}

#[test]
fn a_closed_window_is_probed_ever_more_rarely_until_it_opens() {
    let mut bench = Bench::new(download(u64::MAX));
    bench.run(0.5, 20 * MSS);
    bench.run(0.6, 0);
    bench.log.clear();
    assert_eq!(bench.run(5.0, 0), 0);
    assert_eq!(bench.log.iter().filter(|packet| packet.0 == Side::Server).count(), 4);
    assert!(bench.run(9.0, 20 * MSS) > 0);
}

#[test]
fn a_slow_reader_sets_the_pace() {
    let mut bench = Bench::new(Plan { read_rate: Some(Rate::from_mbit(0.8)), ..download(u64::MAX) });
    bench.run(2.0, u64::MAX);
    let bytes = bench.run(12.0, u64::MAX);
    assert!((950_000..1_050_000).contains(&bytes), "{bytes}");
}

#[test]
fn an_aborted_connection_answers_with_resets_and_falls_silent() {
    let mut bench = Bench::new(download(u64::MAX));
    bench.run(0.105, u64::MAX);
    bench.log.clear();
    bench.connection.abort(bench.now, &mut bench.outbox);
    assert_eq!(bench.run(5.0, u64::MAX), 0);
    assert!(bench.log.len() > 1 && bench.log.iter().all(|packet| packet.1.flags == RST));
    assert!(bench.flying.is_empty());
}
