//! Carries Ethernet frames between two TAP devices, through the simulator's link model in real time.

use std::io::PipeReader;
use std::os::fd::AsFd;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use ctcp_sim::link::{Link, Priority, Time};
use nix::poll::{PollFd, PollFlags, ppoll};
use tun_tap::Iface;

use crate::sys::{borrow, outrank_daemons};
use crate::{Direction, Shape};

const ETHERNET_HEADER: usize = 14;
/// Frames read from one device before the other, and those that are due, get their turn.
const BATCH: usize = 32;
/// A change of model can bring a packet forward. This is how late it is then noticed, at worst.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

pub struct Emulator {
    start: Instant,
    links: [Mutex<Link<Vec<u8>>>; 2],
}

impl Emulator {
    pub fn new(shape: &Shape, seed: u64) -> Emulator {
        let links = [Link::new(shape.up.clone(), seed), Link::new(shape.down.clone(), !seed)];
        Emulator { start: Instant::now(), links: links.map(Mutex::new) }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed()
    }

    pub fn link(&self, direction: Direction) -> MutexGuard<'_, Link<Vec<u8>>> {
        self.links[direction as usize].lock().expect("the emulator does not panic")
    }

    /// Runs until `stop` is closed or a device is deleted.
    pub fn run(&self, [near, far]: &[Iface; 2], stop: &PipeReader) {
        // A real link does not wait for the hosts' processors.
        outrank_daemons();
        let mut polled =
            [borrow(near), borrow(far), stop.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let mut buffer = vec![0; usize::from(u16::MAX)];
        loop {
            let due = [Direction::Up, Direction::Down].map(|direction| self.link(direction).next_due());
            let sleep =
                due.into_iter().flatten().map(|due| due - self.now()).fold(LONGEST_SLEEP, Duration::min);
            _ = ppoll(&mut polled, Some(sleep.into()), None);
            let events = polled.each_ref().map(|fd| fd.revents().unwrap_or(PollFlags::empty()));
            if events[2].contains(PollFlags::POLLHUP) {
                return;
            }
            for (direction, from, to) in [(Direction::Up, near, far), (Direction::Down, far, near)] {
                if !events[direction as usize].is_empty() && !self.take_in(direction, from, to, &mut buffer) {
                    return;
                }
                self.deliver(direction, to);
            }
        }
    }

    /// Returns whether the device still exists.
    fn take_in(&self, direction: Direction, from: &Iface, to: &Iface, buffer: &mut [u8]) -> bool {
        for _ in 0..BATCH {
            let frame = match from.recv(buffer) {
                Ok(length) => &buffer[..length],
                Err(error) => return error.raw_os_error() != Some(libc::EBADFD),
            };
            match priority(frame) {
                Some(priority) => self.link(direction).send(
                    self.now(),
                    frame.len() - ETHERNET_HEADER,
                    priority,
                    frame.to_vec(),
                ),
                None => _ = to.send(frame),
            }
        }
        true
    }

    fn deliver(&self, direction: Direction, to: &Iface) {
        let now = self.now();
        let mut link = self.link(direction);
        while let Some(frame) = link.receive(now) {
            // An interface that is down refuses the frame, which is then lost as it should be.
            _ = to.send(&frame);
        }
    }
}

/// None for ARP and IPv6's link-local chatter, which skip the model: real links retry these beneath IP,
/// and losing one would stall everything for a second.
fn priority(frame: &[u8]) -> Option<Priority> {
    const ICMPV6: u8 = 58;
    const LOWER_EFFORT: u8 = 1;
    const CS1: u8 = 8;
    let traffic_class = match frame.get(ETHERNET_HEADER - 2..)? {
        [0x08, 0x00, _, class, ..] => *class,
        [0x86, 0xdd, _, _, _, _, _, _, ICMPV6, 255, ..] => return None,
        [0x86, 0xdd, ..] if frame.starts_with(&[0x33, 0x33]) => return None,
        [0x86, 0xdd, high, low, ..] => high << 4 | low >> 4,
        _ => return None,
    };
    Some(if matches!(traffic_class >> 2, LOWER_EFFORT | CS1) { Priority::Low } else { Priority::Normal })
}
