//! Two sessions with traffic between them, behind the decryption: the script loses, reorders, alters
//! and invents their frames, and changes their uplinks, knobs and clocks.
//!
//! Neither may panic, spin, reuse a nonce or pass its memory ceiling. Until a frame has been tampered
//! with, every packet that arrives must have been sent, and must arrive once.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use ctcpd::protocol::crypto::{Header, Opener, Sealer, pair};
use ctcpd::protocol::session::{MIN_MEMORY, Role, Session};
use ctcpd::protocol::*;

use super::{Script, step};
use crate::support::packets::{tcp, udp};
use crate::support::rogue::frames;
use crate::support::world::{SERVER, inside, ms, outside, uplink};

const DIALLER: usize = 0;
const LISTENER: usize = 1;
/// Keeps one input to some milliseconds. It counts datagrams, packets and timers.
const EFFORT: usize = 1500;
/// How often a timer may be due at one instant.
const SPINNING: usize = 100;

#[derive(Clone)]
struct Datagram {
    socket: u32,
    path: u8,
    number: u64,
    frames: Vec<u8>,
}

struct End {
    session: Session,
    inbox: VecDeque<Datagram>,
    /// For each path, the lowest packet number not yet used.
    next: [u64; MAX_PATHS],
    /// Packets on their way to this end.
    expected: BTreeSet<Vec<u8>>,
}

struct Duo {
    now: Time,
    ends: [End; 2],
    keys: (Sealer, Opener),
    buffer: Vec<u8>,
    memory: usize,
    tampered: bool,
    effort: usize,
}

pub fn run(input: &[u8]) {
    let mut script = Script(input);
    let mut duo = Duo::new(MIN_MEMORY << (script.byte() % 4 * 2));
    while let Some(code) = script.next().filter(|_| duo.effort < EFFORT) {
        let end = usize::from(code >> 7);
        duo.step(end, code % 16, &mut script);
        duo.flush(end);
    }
    for end in &duo.ends {
        let status = end.session.status(duo.now);
        assert!(status.paths.iter().all(|path| (0.0..=1.0).contains(&path.loss) && path.rtt_ms.is_finite()));
        assert!(status.paths.iter().all(|path| !path.interface.contains(char::is_control)));
    }
}

impl Duo {
    fn new(memory: usize) -> Duo {
        let now = Time::ZERO + ms(5000);
        let ends = [Role::Dialler, Role::Listener].map(|role| End {
            session: Session::new(now, role, Tuning::default(), memory, role as u64),
            inbox: VecDeque::new(),
            next: [0; MAX_PATHS],
            expected: BTreeSet::new(),
        });
        let (keys, buffer) = (pair(&[0; 32]), vec![0; MAX_BATCH]);
        let mut duo = Duo { now, ends, keys, buffer, memory, tampered: false, effort: 0 };
        duo.dial(&[0, 0]);
        duo.flush(DIALLER);
        duo.converse(4, ms(5), 0);
        duo
    }

    fn step(&mut self, end: usize, kind: u8, script: &mut Script) {
        let now = self.now;
        match kind {
            0 => self.pass(Duration::from_micros(1 << (script.byte() % 25))),
            1 => self.converse(
                script.byte() % 16,
                Duration::from_micros(50 << (script.byte() % 12)),
                script.word(),
            ),
            2 | 3 => {
                let (count, flow, length) = (script.byte() % 32, script.byte(), script.word());
                (0..=count).for_each(|n| self.offer(end, flow.wrapping_add(n * (kind - 2)), length));
            }
            4 => _ = self.take(end, script).map(|datagram| self.receive(end, &datagram)),
            5 => _ = self.take(end, script),
            6 | 7 => {
                let Some(mut datagram) = self.take(end, script) else { return };
                self.tampered = true;
                script.spoil(&mut datagram.frames);
                datagram.frames.truncate(if kind == 6 { usize::MAX } else { script.byte().into() });
                self.receive(end, &datagram);
            }
            8 | 9 => self.invent(end, kind == 9, script),
            10 => {
                let Some(datagram) = self.take(end, script) else { return };
                self.receive(end, &Datagram { socket: script.byte().into(), ..datagram });
            }
            11 => {
                let knob = Knob::ALL[usize::from(script.byte()) % Knob::ALL.len()];
                let Some(setting) = Setting::from_code(knob, script.word()) else { return };
                self.ends[end].session.tune(now, setting);
            }
            12 => {
                self.dial(script.bytes());
                self.flush(DIALLER);
            }
            13 => self.ends[end].session.ping(now),
            14 => self.ends[end].session.set_memory_limit(self.memory >> (script.byte() % 4)),
            // A suspend: no timer runs meanwhile.
            _ => self.now += ms(u64::from(script.byte()) * 1000),
        }
    }

    /// An uplink for each byte, which gives its mode, its socket and whether it is up.
    fn dial(&mut self, uplinks: &[u8]) {
        let dials = (0..).zip(uplinks).map(|(n, byte): (u32, _)| {
            let dial = uplink(n + u32::from(byte >> 4) * 16, Mode::ALL[usize::from(byte % 4)], SERVER);
            let routes = if byte & 4 == 0 { dial.routes } else { Vec::new() };
            Dial { interface: format!("up{}", n + u32::from(byte & 8)), routes, mode: dial.mode }
        });
        let dials: Vec<_> = dials.take(MAX_PATHS).collect();
        self.ends[DIALLER].session.set_dials(self.now, &dials);
    }

    fn offer(&mut self, end: usize, flow: u8, length: u16) {
        let (from, to, offloaded) = (inside(end), inside(1 - end), length >= 0xc000);
        let length = usize::from(if offloaded { (length - 0xc000) * 3 } else { length % 1500 });
        self.effort += 1 + length / 1400;
        let payload = [&self.effort.to_be_bytes()[..], &vec![flow; length]].concat();
        let bytes = match offloaded || flow >= 128 {
            true => tcp(from, to, flow.into(), self.effort as u32, &payload),
            false => udp(from, to, flow.into(), &payload),
        };
        let packet = Packet { bytes: &bytes, mss: if offloaded { 1400 } else { 0 } };
        self.ends[end].session.handle_packet(self.now, packet);
        self.ends[1 - end].expected.insert(bytes);
    }

    /// A datagram that its peer never sent, perhaps padded to full size.
    fn invent(&mut self, end: usize, padded: bool, script: &mut Script) {
        let (path, jump) = (script.byte() % (MAX_PATHS as u8 + 1), 1 << (script.byte() % 24));
        let next = self.ends[1 - end].next.get(usize::from(path)).copied().unwrap_or(0);
        let mut frames = script.bytes().to_vec();
        frames.resize(if padded { 1400 } else { frames.len() }, 1);
        self.tampered = true;
        self.effort += 1;
        if let Some(number) = (next + jump - 1..).take(64).find(|number| self.is_new(end, path, *number)) {
            self.receive(end, &Datagram { socket: path.into(), path, number, frames });
        }
    }

    fn is_new(&self, end: usize, path: u8, number: u64) -> bool {
        self.ends[end].session.packet_number(path, number as u32 & 0xff_ffff) == Ok(number)
    }

    fn take(&mut self, end: usize, script: &mut Script) -> Option<Datagram> {
        let inbox = &mut self.ends[end].inbox;
        inbox.remove(usize::from(script.byte()) % inbox.len().max(1))
    }

    fn receive(&mut self, end: usize, datagram: &Datagram) {
        if !self.is_new(end, datagram.path, datagram.number) {
            return;
        }
        let route = match end {
            LISTENER => Route { socket: SocketId(0), local: None, remote: outside(1, datagram.socket) },
            _ => uplink(datagram.socket, Mode::Bond, SERVER).routes[0],
        };
        let End { session, expected, .. } = &mut self.ends[end];
        let mut check = |packet: Packet<'_>| {
            assert!(packet.bytes.len() <= MAX_PACKET + 2);
            // On a slow path an offloaded packet may come in pieces.
            let piece = packet.bytes.get(9) == Some(&6);
            assert!(
                expected.remove(packet.bytes) || piece || self.tampered,
                "a packet came changed, or twice"
            );
        };
        session.handle_frames(self.now, route, datagram.path, datagram.number, &datagram.frames, &mut check);
    }

    /// Delivers all that is under way, again and again, but for what the bits of `losses` pick.
    fn converse(&mut self, rounds: u8, delay: Duration, mut losses: u16) {
        for end in [LISTENER, DIALLER].repeat(rounds.into()) {
            self.pass(delay);
            while let Some(datagram) = self.ends[end].inbox.pop_front() {
                losses = losses.rotate_left(1);
                if losses & 1 == 0 {
                    self.receive(end, &datagram);
                }
            }
            self.flush(end);
        }
    }

    fn pass(&mut self, span: Duration) {
        let (until, mut repeats) = (self.now + span, 0);
        while self.effort < EFFORT {
            let timers = [DIALLER, LISTENER].map(|end| Some((self.ends[end].session.poll_timeout()?, end)));
            let Some((at, end)) = timers.into_iter().flatten().min().filter(|(at, _)| *at <= until) else {
                break;
            };
            repeats = if at > self.now { 0 } else { repeats + 1 };
            assert!(repeats < SPINNING, "end {end} spins");
            (self.now, self.effort) = (self.now.max(at), self.effort + 1);
            self.ends[end].session.handle_timeout(self.now);
            self.flush(end);
        }
        self.now = until;
    }

    fn flush(&mut self, end: usize) {
        let (sealer, opener) = &self.keys;
        while let Some(transmit) = self.ends[end].session.poll_transmit(self.now, sealer, &mut self.buffer) {
            assert!(transmit.len <= MAX_BATCH && transmit.stride <= MAX_DATAGRAM);
            let socket =
                if end == DIALLER { transmit.route.socket.0 } else { transmit.route.remote.port().into() };
            for bytes in self.buffer[..transmit.len].chunks_mut(transmit.stride) {
                let Header { path, truncated, .. } = Header::parse(bytes).unwrap();
                let number = u64::from(truncated);
                let next = std::mem::replace(&mut self.ends[end].next[usize::from(path)], number + 1);
                assert!(number >= next, "a nonce is used again");
                let frames = opener.open(path, number, bytes).unwrap().to_vec();
                self.ends[1 - end].inbox.push_back(Datagram { socket, path, number, frames });
                self.effort += 1;
            }
            assert!(self.effort < 50 * EFFORT, "end {end} sends without end");
        }
        let held = self.ends[end].session.memory();
        assert!(held <= self.memory, "end {end} holds {held} bytes of {}", self.memory);
    }
}

/// For each profile: traffic of every kind over lossy paths; alone, with faults, and with invented frames.
pub fn seeds() -> Vec<Vec<u8>> {
    let traffic = [2, 1, 200, 0xd0, 0, 0x83, 5, 1, 0, 99, 0x82, 15, 130, 5, 150, 1, 4, 6, 0x10, 0x21];
    let faults =
        [5, 0, 0x84, 3, 0x8a, 0, 40, 12, 3, 0x10, 1, 2, 0, 20, 6, 0, 1, 2, 1, 9, 4, 0x86, 0, 0, 3, 1];
    let chunk = frames::chunk(3, frames::FIRST, Some((frames::BULK, 2)), b"a piece");
    let invented = [
        frames::symbol(frames::BULK, 30, 8, 77, b"a repair"),
        frames::symbol(frames::INTERACTIVE, 9, 1, 0, &chunk),
        [frames::abandon(frames::BULK, 20), frames::announce(9, &[(0, 2), (1, 3)])].concat(),
        frames::feedback(5_200_000, 3, &[0x55], [1, 4]),
    ];
    let invented = invented.map(|frames| [step(&[8, 0, 0], &frames), step(&[0x89, 1, 2], &frames)].concat());
    let middles = [Vec::new(), faults.to_vec(), invented.concat()];
    let seed = |profile: u8, middle: &[u8]| {
        [&[profile, 11, 2, 0, profile][..], &traffic, middle, &traffic, &[0, 22]].concat()
    };
    (0..6).flat_map(|profile| middles.each_ref().map(|middle| seed(profile, middle))).collect()
}
