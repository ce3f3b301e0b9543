//! A call: numbered UDP packets at a steady pace, both ways. Unlike TCP, it hides no loss or disorder.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, io};

use super::{Route, noise};
use crate::{eventually, within};

/// A packet starts with its number and the time it was sent.
const HEADER: usize = 16;
/// How long the last packets are waited for before they count as lost.
const GRACE: Duration = Duration::from_secs(5);

pub struct Call {
    /// Up, then down.
    legs: [Arc<Shared>; 2],
    senders: Vec<JoinHandle<()>>,
}

struct Shared {
    start: Instant,
    size: usize,
    sent: AtomicU64,
    muted: AtomicBool,
    hung_up: AtomicBool,
    heard: Mutex<Leg>,
}

#[derive(Clone, Debug)]
pub struct CallReport {
    pub up: Leg,
    pub down: Leg,
}

/// What became of one direction's packets.
#[derive(Clone, Default)]
pub struct Leg {
    pub sent: u64,
    /// Packets that arrived intact, each counted once.
    pub received: u64,
    pub duplicated: u64,
    /// Packets that came after a later one.
    pub reordered: u64,
    pub corrupted: u64,
    pub longest_silence: Duration,
    /// The one-way delay of each packet received.
    pub delays: Vec<Duration>,
}

impl Route {
    /// A call like one of voice: 200 bytes each way every 10 ms.
    #[track_caller]
    pub fn call(&self) -> Call {
        self.call_with(Duration::from_millis(10), 200)
    }

    #[track_caller]
    pub fn call_with(&self, interval: Duration, size: usize) -> Call {
        assert!(size >= HEADER, "a call's packets need {HEADER} bytes");
        let sockets = self.from.expect(&format!("call {}", self.address), self.udp_pair()).map(Arc::new);
        let mut senders = Vec::new();
        let legs = [(0, 1), (1, 0)].map(|(from, to)| {
            let (start, heard) = (Instant::now(), Mutex::default());
            let leg = Arc::new(Shared {
                start,
                size,
                sent: 0.into(),
                muted: false.into(),
                hung_up: false.into(),
                heard,
            });
            let (speaker, socket) = (leg.clone(), sockets[from].clone());
            senders.push(thread::spawn(move || speaker.speak(&socket, interval)));
            let (listener, socket) = (leg.clone(), sockets[to].clone());
            thread::spawn(move || listener.listen(&socket));
            leg
        });
        Call { legs, senders }
    }

    pub(super) fn udp_pair(&self) -> io::Result<[UdpSocket; 2]> {
        let any: IpAddr =
            if self.address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let (caller, callee) = (self.from.udp_socket((any, 0)), self.to.udp_socket((self.address, 0)));
        caller.connect(callee.local_addr()?)?;
        callee.connect(caller.local_addr()?)?;
        for socket in [&caller, &callee] {
            socket.set_read_timeout(Some(Duration::from_millis(200)))?;
            // A listener that is kept off the processor for a while must not look like a lossy tunnel.
            socket2::SockRef::from(socket).set_recv_buffer_size(4 << 20)?;
        }
        Ok([caller, callee])
    }
}

impl Call {
    /// Waits until `packets` more have arrived each way.
    #[track_caller]
    pub fn wait_for_more(&self, packets: u64) {
        let goals = self.legs.each_ref().map(|leg| leg.heard().received + packets);
        eventually(&format!("the call has carried {packets} more packets each way"), || {
            self.legs.iter().zip(goals).all(|(leg, goal)| leg.heard().received >= goal)
        });
    }

    /// The state so far, in which packets on their way look lost.
    pub fn report(&self) -> CallReport {
        let [up, down] =
            self.legs.each_ref().map(|leg| Leg { sent: leg.sent.load(Relaxed), ..leg.heard().clone() });
        CallReport { up, down }
    }

    /// Stops sending, and waits for the packets on their way.
    pub fn finish(mut self) -> CallReport {
        self.legs.iter().for_each(|leg| leg.muted.store(true, Relaxed));
        self.senders.drain(..).for_each(|sender| sender.join().expect("a sender does not panic"));
        within(GRACE, || {
            self.legs.iter().all(|leg| leg.heard().received >= leg.sent.load(Relaxed)).then_some(())
        });
        self.report()
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        for leg in &self.legs {
            leg.muted.store(true, Relaxed);
            leg.hung_up.store(true, Relaxed);
        }
    }
}

impl Shared {
    fn heard(&self) -> MutexGuard<'_, Leg> {
        self.heard.lock().expect("a listener does not panic")
    }

    fn speak(&self, socket: &UdpSocket, interval: Duration) {
        let mut due = self.start;
        while !self.muted.load(Relaxed) {
            let number = self.sent.fetch_add(1, Relaxed);
            let stamp = self.start.elapsed().as_nanos() as u64;
            // A packet that cannot even leave is a lost packet.
            _ = socket.send(
                &[&number.to_be_bytes(), &stamp.to_be_bytes(), noise(number, self.size - HEADER)].concat(),
            );
            due = (due + interval).max(Instant::now() - interval);
            thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }

    fn listen(&self, socket: &UdpSocket) {
        let (mut buffer, mut seen) = (vec![0; self.size + 1], HashSet::new());
        let (mut highest, mut last_heard) = (0, None);
        while !self.hung_up.load(Relaxed) {
            let Ok(length) = socket.recv(&mut buffer) else { continue };
            let (now, mut leg) = (self.start.elapsed(), self.heard());
            match self.parse(&buffer[..length]) {
                None => leg.corrupted += 1,
                Some((number, _)) if !seen.insert(number) => leg.duplicated += 1,
                Some((number, stamp)) => {
                    leg.received += 1;
                    leg.reordered += u64::from(number < highest);
                    leg.delays.push(now.saturating_sub(stamp));
                    leg.longest_silence = leg.longest_silence.max(now - last_heard.unwrap_or(now));
                    highest = highest.max(number);
                    last_heard = Some(now);
                }
            }
        }
    }

    fn parse(&self, packet: &[u8]) -> Option<(u64, Duration)> {
        let (number, rest) = packet.split_first_chunk()?;
        let (stamp, body) = rest.split_first_chunk()?;
        let number = u64::from_be_bytes(*number);
        (body == noise(number, self.size - HEADER))
            .then(|| (number, Duration::from_nanos(u64::from_be_bytes(*stamp))))
    }
}

impl CallReport {
    /// Whatever arrived was intact, came once, and was in order.
    #[track_caller]
    pub fn assert_orderly(&self) {
        for leg in [&self.up, &self.down] {
            assert!(leg.received > 0, "The call was never heard: {self:#?}");
            assert!(leg.duplicated + leg.reordered + leg.corrupted == 0, "The call was garbled: {self:#?}");
        }
    }

    /// The same, and nothing was lost.
    #[track_caller]
    pub fn assert_perfect(&self) {
        self.assert_orderly();
        assert!(self.up.lost() + self.down.lost() == 0, "The call lost packets: {self:#?}");
    }
}

impl Leg {
    pub fn lost(&self) -> u64 {
        self.sent.saturating_sub(self.received)
    }

    /// The delay that `share` of the packets received did not exceed.
    pub fn delay(&self, share: f64) -> Duration {
        let mut delays = self.delays.clone();
        delays.sort_unstable();
        delays
            .get((delays.len().saturating_sub(1) as f64 * share).round() as usize)
            .copied()
            .unwrap_or_default()
    }
}

impl fmt::Debug for Leg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Leg { sent, duplicated, reordered, corrupted, longest_silence, .. } = self;
        write!(
            f,
            "{sent} sent, {} lost, {duplicated} duplicated, {reordered} reordered, {corrupted} corrupted, \
             median delay {:.1?}, longest silence {longest_silence:.1?}",
            self.lost(),
            self.delay(0.5)
        )
    }
}
