//! Links between hosts.

mod emulator;

use std::io::{self, PipeWriter};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use ctcp_sim::link::{Counters, Model, Time};
use emulator::Emulator;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use tun_tap::{Iface, Mode};

use crate::{Direction, Host, Shape, sys};

/// A host, and the name of an interface to create on it.
type End<'a> = (&'a Host, &'a str);

/// Packets that a TAP device holds while the emulator is off the processor: 0.4 s at 300 Mbit/s.
const TAP_QUEUE: usize = 10_000;

/// An emulated link between two TAP devices, which go when it is dropped. *Up* is from the first end.
pub struct Wire {
    emulator: Arc<Emulator>,
    /// Closing the pipe ends the thread.
    running: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Wire {
    /// Joins two hosts by a veth pair, which needs no emulator. Both ends are up, with no address.
    pub fn veth(near: End, far: End) {
        near.0.ip(&format!(
            "link add {0} type veth peer name {1} netns {2}\nlink set {0} up",
            near.1,
            far.1,
            far.0.netns()
        ));
        far.0.ip(&format!("link set {} up", far.1));
    }

    /// Both ends are up, with no address.
    pub fn emulated(near: End, far: End, shape: &Shape) -> Wire {
        let seed =
            near.1.bytes().fold(shape.seed, |seed, byte| seed.wrapping_mul(257).wrapping_add(byte.into()));
        let emulator = Arc::new(Emulator::new(shape, seed));
        let (taps, (stop, keep_going)) =
            ([near, far].map(open_tap), near.0.expect("make a pipe", io::pipe()));
        let shared = emulator.clone();
        let thread = thread::spawn(move || shared.run(&taps, &stop));
        Wire { emulator, running: Some((keep_going, thread)) }
    }

    /// Changes both directions under their traffic: `wire.change(|model| model.mtu = 1280)`.
    pub fn change(&self, change: impl Fn(&mut Model)) {
        self.change_one_way(Direction::Up, &change);
        self.change_one_way(Direction::Down, &change);
    }

    pub fn change_one_way(&self, direction: Direction, change: impl FnOnce(&mut Model)) {
        let mut link = self.emulator.link(direction);
        let mut model = link.model().clone();
        change(&mut model);
        link.set_model(self.emulator.now(), model);
    }

    pub fn reshape(&self, shape: &Shape) {
        self.change_one_way(Direction::Up, |model| *model = shape.up.clone());
        self.change_one_way(Direction::Down, |model| *model = shape.down.clone());
    }

    /// As `reshape`, with the shape's curves and outages counting from now.
    pub fn play(&self, shape: &Shape) {
        let now = self.emulator.now();
        self.reshape(&shape.clone().both(|model| model.starting_at(now)));
    }

    pub fn set_loss(&self, share: f64) {
        self.change(|model| model.loss = share.into());
    }

    /// Starts or ends a spell in which everything is lost, while both interfaces stay up.
    pub fn set_outage(&self, out: bool) {
        let always = Time::ZERO..Time::from_nanos(u64::MAX);
        self.change(|model| model.outages = out.then(|| always.clone()).into_iter().collect());
    }

    /// What has happened to the IP packets sent one way.
    pub fn counters(&self, direction: Direction) -> Counters {
        self.emulator.link(direction).counters()
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        if let Some((keep_going, thread)) = self.running.take() {
            drop(keep_going);
            _ = thread.join();
        }
    }
}

fn open_tap((host, name): End) -> Iface {
    let opened = host.enter(|| {
        let tap = Iface::without_packet_info(name, Mode::Tap)?;
        fcntl(sys::borrow(&tap), FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(tap)
    });
    let tap = host.expect(&format!("create {name}"), opened);
    host.ip(&format!("link set {name} txqueuelen {TAP_QUEUE} up"));
    tap
}
