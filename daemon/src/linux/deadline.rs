//! Blocking reads that end at a deadline.
//!
//! Unlike a timeout for each read, a deadline also ends a trickle. And the kernel restarts no read that has a
//! timeout, so without this any signal could fail one, such as that of a child's end.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use socket2::SockRef;

/// A shorter timeout would be rounded to zero, which means none.
const LEAST_TIMEOUT: Duration = Duration::from_micros(1);

/// Calls `read`, which reads once from `socket`, and gives it until `deadline`.
pub fn read_by<S: AsFd, T>(
    socket: &S,
    deadline: Instant,
    mut read: impl FnMut(&S) -> io::Result<T>,
) -> io::Result<T> {
    loop {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut)?;
        SockRef::from(socket).set_read_timeout(Some(left.max(LEAST_TIMEOUT)))?;
        match read(socket) {
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use super::*;

    #[test]
    fn an_interrupted_read_is_repeated() {
        let (sender, receiver) = UnixDatagram::pair().unwrap();
        sender.send(b"answer").unwrap();
        let mut signals = 0..3;
        let read = |socket: &UnixDatagram| match signals.next() {
            Some(_) => Err(ErrorKind::Interrupted.into()),
            None => socket.recv(&mut [0; 16]),
        };
        assert_eq!(read_by(&receiver, Instant::now() + Duration::from_secs(60), read).unwrap(), 6);
    }

    #[test]
    fn neither_silence_nor_signals_outlast_the_deadline() {
        let (_sender, receiver) = UnixDatagram::pair().unwrap();
        let soon = || Instant::now() + Duration::from_millis(5);
        assert!(read_by(&receiver, soon(), |socket| socket.recv(&mut [0; 16])).is_err());
        let interrupted = read_by(&receiver, soon(), |_| Err::<(), _>(ErrorKind::Interrupted.into()));
        assert_eq!(interrupted.unwrap_err().kind(), ErrorKind::TimedOut);
    }
}
