//! A standing way to one address of a peer's fallback. It has a connection only while it is sent on.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ring::rand::{SystemRandom, generate};

use super::codec::Codec;
use super::connection::Connection;
use super::socket;
use super::tally::Tally;
use super::tls::{Tls, Trust};
use super::upgrade::Request;
use crate::config::Fallback;
use crate::linux::udp::Meter;
use crate::protocol::{Endpoint, PeerId, Time};

/// The pause after a failed attempt starts here and doubles, so a short outage is not drawn out.
const FIRST_PAUSE: Duration = Duration::from_millis(250);

/// It stops doubling where the attempts cost this many bytes a second: 17 MB a day, or 0.9 MB on a paid
/// uplink. A refusal costs 100 bytes, and TLS with a web server whose daemon is away some 5,000.
const FREE_RATE: f64 = 200.0;
const METERED_RATE: f64 = 10.0;

/// However cheap or dear an attempt is, the pause ends up within these.
const SHORTEST_CEILING: Duration = Duration::from_secs(1);
const LONGEST_CEILING: Duration = Duration::from_secs(600);

/// A failure is no longer told of once the next attempt is this overdue: nobody wants the line.
const FAILURE_LINGERS: Duration = Duration::from_secs(30);

pub struct Target {
    pub peer: PeerId,
    pub fallback: Fallback,
    /// For a `wss` fallback.
    pub trust: Option<Trust>,
    pub remote: SocketAddr,
    pub uplink: String,
    /// Whether the socket is bound to `uplink`.
    pub to_interface: bool,
    pub source: IpAddr,
    pub meter: Meter,
    pub metered: bool,
}

pub struct Line {
    target: Target,
    backoff: Backoff,
    failure: Option<String>,
}

impl Line {
    pub fn new(target: Target) -> Line {
        Line { target, backoff: Backoff::default(), failure: None }
    }

    /// For the next connection.
    pub fn retarget(&mut self, target: Target) {
        self.target = target;
    }

    pub fn peer(&self) -> PeerId {
        self.target.peer
    }

    pub fn may_connect(&self, now: Time) -> bool {
        self.backoff.retry_at <= now
    }

    pub fn connect(&self, now: Time, number: u32, endpoint: &Endpoint) -> io::Result<Connection> {
        let Target { peer, fallback, trust, remote, uplink, to_interface, source, meter, .. } = &self.target;
        let layers = match (fallback, trust) {
            (Fallback::Tcp(_), _) => (Codec::plain(), None),
            (Fallback::Wss { address, path }, Some(trust)) => {
                let token = endpoint.bearer_token(*peer).ok_or(io::ErrorKind::NotFound)?;
                let nonce =
                    generate(&SystemRandom::new()).map_err(|_| io::Error::other("getrandom failed"))?;
                let request = Request::new(&fallback.authority(), path, &token, nonce.expose());
                (Codec::upgrading(request), Some(Tls::new(trust, address)?))
            }
            (Fallback::Wss { .. }, None) => return Err(io::Error::other("no authority is trusted")),
        };
        let socket = socket::connect(to_interface.then_some(uplink), *source, *remote)?;
        Ok(Connection::dialled(now, number, (socket, *remote), layers, Tally::new(meter.clone(), *remote)))
    }

    /// The peer has been heard over it.
    pub fn note_success(&mut self) {
        log::info!("{} connects over {}", self.target.fallback, self.target.uplink);
        self.backoff = Backoff::default();
        self.failure = None;
    }

    /// An attempt has ended without that, having cost so many bytes.
    pub fn note_failure(&mut self, now: Time, cost: u64, cause: &io::Error) {
        let Target { fallback, uplink, metered, .. } = &self.target;
        self.backoff.fail(now, cost, *metered);
        let failure = format!("the fallback {fallback} does not connect over {uplink}: {cause}");
        if self.failure.as_ref() != Some(&failure) {
            log::info!("{failure}");
        }
        self.failure = Some(failure);
    }

    pub fn failure(&self, now: Time) -> Option<&String> {
        self.failure.as_ref().filter(|_| now < self.backoff.retry_at + FAILURE_LINGERS)
    }
}

#[derive(Default)]
struct Backoff {
    pause: Duration,
    retry_at: Time,
}

impl Backoff {
    fn fail(&mut self, now: Time, cost: u64, metered: bool) {
        let rate = if metered { METERED_RATE } else { FREE_RATE };
        let ceiling = Duration::from_secs_f64(cost as f64 / rate).clamp(SHORTEST_CEILING, LONGEST_CEILING);
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE, ceiling);
        self.retry_at = now + self.pause;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The attempts within `span`, if each is made as soon as it may be.
    fn attempts(span: Duration, cost: u64, metered: bool) -> u64 {
        let (mut backoff, mut attempts) = (Backoff::default(), 0);
        while backoff.retry_at < Time::ZERO + span {
            backoff.fail(backoff.retry_at, cost, metered);
            attempts += 1;
        }
        attempts
    }

    #[test]
    fn a_day_of_failures_costs_a_paid_uplink_under_a_megabyte_and_a_restart_is_not_waited_out() {
        for cost in [100, 500, 5000] {
            assert!(attempts(Duration::from_secs(86_400), cost, true) * cost < 1_000_000, "{cost}");
            assert_eq!(attempts(Duration::from_secs(2), cost, true), 4);
        }
        assert!(attempts(Duration::from_secs(100), 100, false) >= 100);
    }
}
