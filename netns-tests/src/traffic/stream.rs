//! A TCP connection that flows in the background, compared byte by byte as it arrives.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use ctcpd::protocol::Rate;
use socket2::Socket;

use super::{CHUNK, Direction, Route, noise};
use crate::eventually;

/// A paced stream writes this often.
const TICK: Duration = Duration::from_millis(10);

pub struct Stream {
    shared: Arc<Shared>,
    _listener: Socket,
}

struct Shared {
    sender: TcpStream,
    receiver: TcpStream,
    sent: AtomicU64,
    received: AtomicU64,
    stopping: AtomicBool,
    /// Set when the receiver has seen the end, or either side has failed.
    outcome: OnceLock<Result<(), String>>,
}

impl Route {
    /// A stream that offers `mbit` Mbit/s. After a stall it does not hurry to catch up.
    #[track_caller]
    pub fn stream(&self, direction: Direction, mbit: f64) -> Stream {
        Stream::start(self, direction, Some(Rate::from_mbit(mbit)), u64::MAX)
    }

    /// A stream that goes as fast as it can.
    #[track_caller]
    pub fn bulk(&self, direction: Direction) -> Stream {
        Stream::start(self, direction, None, u64::MAX)
    }

    /// A download of `bytes` that goes as fast as it can.
    #[track_caller]
    pub fn start_download(&self, bytes: u64) -> Stream {
        Stream::start(self, Direction::Down, None, bytes)
    }
}

impl Stream {
    #[track_caller]
    fn start(route: &Route, direction: Direction, pace: Option<Rate>, limit: u64) -> Stream {
        let (listener, sender, receiver) = route.open(direction);
        let shared = Arc::new(Shared {
            sender,
            receiver,
            sent: 0.into(),
            received: 0.into(),
            stopping: false.into(),
            outcome: OnceLock::new(),
        });
        let (sending, receiving) = (shared.clone(), shared.clone());
        thread::spawn(move || {
            sending.send(pace, limit).map_err(|error| sending.outcome.set(Err(error))).is_ok()
        });
        thread::spawn(move || receiving.outcome.set(receiving.receive()).is_ok());
        Stream { shared, _listener: listener }
    }

    /// Bytes that have arrived. Panics if one was wrong or the connection broke.
    #[track_caller]
    pub fn received(&self) -> u64 {
        let received = self.shared.received.load(Relaxed);
        if let Some(Err(error)) = self.shared.outcome.get() {
            panic!("The stream failed after {received} bytes: {error}");
        }
        received
    }

    /// Waits until `bytes` more have arrived.
    #[track_caller]
    pub fn wait_for_more(&self, bytes: u64) {
        let goal = self.received() + bytes;
        eventually(&format!("the stream has carried {bytes} more bytes"), || self.received() >= goal);
    }

    /// Sleeps for `span`, and returns the Mbit/s that arrived meanwhile.
    #[track_caller]
    pub fn goodput(&self, span: Duration) -> f64 {
        let (start, before) = (Instant::now(), self.received());
        thread::sleep(span);
        Rate::of((self.received() - before) as f64, start.elapsed()).mbit()
    }

    /// Stops sending, checks that all that was sent arrives, and returns how much that was.
    #[track_caller]
    pub fn finish(self) -> u64 {
        self.shared.stopping.store(true, Relaxed);
        eventually("the stream has drained", || self.shared.outcome.get().is_some());
        assert_eq!(self.received(), self.shared.sent.load(Relaxed), "the stream was cut short");
        self.received()
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        for socket in [&self.shared.sender, &self.shared.receiver] {
            // A reset discards what is still buffered, which would otherwise go on loading the link.
            _ = socket2::SockRef::from(socket).set_linger(Some(Duration::ZERO));
            _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Shared {
    fn send(&self, pace: Option<Rate>, limit: u64) -> Result<(), String> {
        let length = pace.map_or(CHUNK, |rate| (rate.bytes_in(TICK) as usize).clamp(1, CHUNK));
        let mut due = Instant::now();
        while !self.stopping.load(Relaxed) && self.sent.load(Relaxed) < limit {
            let sent = self.sent.load(Relaxed);
            match (&self.sender).write(noise(sent, (limit - sent).min(length as u64) as usize)) {
                Ok(written) => _ = self.sent.fetch_add(written as u64, Relaxed),
                Err(error) if is_transient(error.kind()) => {}
                Err(error) => return Err(format!("sending: {error}")),
            }
            if let Some(rate) = pace {
                due = (due + rate.time_for(length as f64)).max(Instant::now() - TICK);
                thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        }
        self.sender.shutdown(Shutdown::Write).map_err(|error| format!("closing: {error}"))
    }

    fn receive(&self) -> Result<(), String> {
        let mut buffer = vec![0; CHUNK];
        loop {
            match (&self.receiver).read(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(length) if buffer[..length] == *noise(self.received.load(Relaxed), length) => {
                    self.received.fetch_add(length as u64, Relaxed);
                }
                Ok(_) => return Err("the bytes that came next are not those that were sent".into()),
                Err(error) if is_transient(error.kind()) => {}
                Err(error) => return Err(format!("receiving: {error}")),
            }
        }
    }
}

/// A stall is for the test to judge.
fn is_transient(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
