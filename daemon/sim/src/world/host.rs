//! A machine that runs the real endpoint, with a clock and timers of its own.

use std::net::IpAddr;
use std::time::Duration;

use ctcp_proto::crypto::PrivateKey;
use ctcp_proto::status::PeerStatus;
use ctcp_proto::{Dial, Endpoint, Entry, Event, Packet, PeerId, PeerSettings, Time, Transmit};

use crate::link::NEVER;
use crate::traffic::channel::{ORIGIN, inner_address};
use crate::{Rng, Side, Tunnel};

/// Crystals are off by up to this share.
const MAX_DRIFT: f64 = 25e-6;
/// Hosts have been up for at most this many seconds.
const MAX_UPTIME: f64 = 1e6;
/// A timer fires late by the first of these, plus a random time whose mean is the second.
const LATENESS_NANOS: (f64, f64) = (30_000.0, 40_000.0);
/// An endpoint that has more than this to send in one instant will never stop.
const MAX_TRANSMITS: usize = 200_000;

pub struct Host {
    side: Side,
    endpoint: Endpoint,
    peer: PeerId,
    rng: Rng,
    /// Its clock's reading when the world's shows zero.
    origin: Time,
    drift: f64,
    /// What the endpoint asked for, on its clock, and when the timer will fire, on the world's.
    deadline: Time,
    wake_at: Time,
    asleep_until: Time,
    busy_until: Time,
    /// It has had input since it was last drained.
    has_input: bool,
}

impl Host {
    pub fn new(now: Time, side: Side, tunnel: &Tunnel, seed: u64) -> Host {
        let mut rng = Rng::new(seed);
        let key = |side: Side| PrivateKey::from_bytes([1 + side as u8; 32]);
        let mut endpoint = Endpoint::new(key(side), tunnel.limits, std::array::from_fn(|_| rng.bits() as u8));
        endpoint.pace_delivery(&[inner_address(side).into()]);
        let origin = Time::ZERO + Duration::from_secs_f64(rng.between(0.0, MAX_UPTIME));
        let drift = rng.between(-MAX_DRIFT, MAX_DRIFT);
        let beyond = (side == Side::Client).then_some(ORIGIN);
        let addresses = [inner_address(side.other())].into_iter().chain(beyond);
        let settings = PeerSettings {
            name: format!("{:?}", side.other()).to_lowercase(),
            public_key: key(side.other()).public(),
            preshared_key: None,
            allowed_ips: addresses.map(|address| IpAddr::from(address).into()).collect(),
            tuning: tunnel.tuning,
        };
        let peer = endpoint.set_peer(read_clock(origin, drift, now), settings);
        let asleep_until = Time::ZERO;
        Host {
            side,
            endpoint,
            peer,
            rng,
            origin,
            drift,
            deadline: NEVER,
            wake_at: NEVER,
            asleep_until,
            busy_until: Time::ZERO,
            has_input: true,
        }
    }

    /// The world's clock goes from `now` back to zero, and this host's runs on.
    pub fn rewind(&mut self, now: Time) {
        self.origin = self.clock(now);
        self.deadline = NEVER;
        self.wake_at = NEVER;
        self.has_input = true;
    }

    pub fn suspend_until(&mut self, time: Time) {
        self.asleep_until = time;
    }

    pub fn stall_until(&mut self, time: Time) {
        self.busy_until = time;
    }

    /// As `stall_until`, and it then wakes whether or not a timer is due.
    pub fn freeze_until(&mut self, time: Time) {
        self.stall_until(time);
        self.has_input = true;
    }

    /// When to `drain`.
    pub fn due(&self) -> Time {
        self.asleep_until.max(self.busy_until).max(if self.has_input { Time::ZERO } else { self.wake_at })
    }

    /// Gives the endpoint input, with the time on its clock. A sleeping host misses it.
    pub fn feed(&mut self, now: Time, input: impl FnOnce(&mut Endpoint, Time)) {
        if now >= self.asleep_until {
            let clock = self.clock(now);
            input(&mut self.endpoint, clock);
            self.has_input = true;
        }
    }

    pub fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        self.endpoint.set_dials(self.clock(now), self.peer, dials);
        self.has_input = true;
    }

    pub fn tune(&mut self, now: Time, setting: Entry) {
        self.endpoint.apply(self.clock(now), self.peer, setting);
        self.has_input = true;
    }

    pub fn status(&self, now: Time) -> PeerStatus {
        self.endpoint.peer_status(self.clock(now), self.peer).expect("the peer is never removed")
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.endpoint.poll_event()
    }

    /// One turn of the daemon's loop: timers, then everything that there is to send.
    pub fn drain(
        &mut self,
        now: Time,
        buffer: &mut [u8],
        deliver: &mut dyn FnMut(Packet<'_>),
        mut send: impl FnMut(Transmit, &[u8]),
    ) {
        let clock = self.clock(now);
        if self.deadline <= clock {
            self.endpoint.handle_timers(clock, deliver);
        }
        let mut deadline = self.transmit(clock, buffer, &mut send);
        if self.deadline > clock && deadline <= clock {
            self.endpoint.handle_timers(clock, deliver);
            deadline = self.transmit(clock, buffer, &mut send);
        }
        let (side, second) = (self.side, now.as_secs_f64());
        assert!(
            deadline > clock,
            "the {side:?} spins at {second:.6} s: its deadline is {:?} ago",
            clock - deadline
        );
        if deadline != self.deadline {
            let wait = (deadline - clock).as_nanos() as f64 / (1.0 + self.drift);
            let lateness = LATENESS_NANOS.0 + self.rng.exponential(LATENESS_NANOS.1);
            self.wake_at =
                if deadline == NEVER { NEVER } else { now + Duration::from_nanos((wait + lateness) as u64) };
            self.deadline = deadline;
        }
        self.has_input = false;
    }

    /// Returns the next deadline.
    fn transmit(&mut self, clock: Time, buffer: &mut [u8], send: &mut impl FnMut(Transmit, &[u8])) -> Time {
        for _ in 0..MAX_TRANSMITS {
            match self.endpoint.poll_transmit(clock, buffer) {
                Some(transmit) => send(transmit, &buffer[..transmit.len]),
                None => return self.endpoint.poll_timeout().unwrap_or(NEVER),
            }
        }
        panic!("the {:?} spins: it never runs out of datagrams to send", self.side);
    }

    fn clock(&self, now: Time) -> Time {
        read_clock(self.origin, self.drift, now)
    }
}

fn read_clock(origin: Time, drift: f64, now: Time) -> Time {
    Time::from_nanos(origin.as_nanos() + (now.as_nanos() as f64 * (1.0 + drift)) as u64)
}
