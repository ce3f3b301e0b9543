//! What the user's keys mean.
//!
//! They are read here and not by crossterm, whose reader does not return when the terminal hangs up,
//! nor when a signal comes.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;

pub enum Action {
    Quit,
    /// Goes this many peers on.
    Turn(isize),
    /// What the terminal itself would send to the job, were it not in raw mode.
    Signal(Signal),
}

/// Waits for a key, for a signal or for `timeout`.
pub fn read(timeout: Duration) -> Option<Action> {
    let stdin = io::stdin();
    // Rounded up, or the last millisecond would be spent spinning.
    let timeout = PollTimeout::try_from(timeout + Duration::from_millis(1)).unwrap_or(PollTimeout::MAX);
    if poll(&mut [PollFd::new(stdin.as_fd(), PollFlags::POLLIN)], timeout) != Ok(1) {
        return None;
    }
    let mut keys = [0; 16];
    let count = nix::unistd::read(&stdin, &mut keys).unwrap_or(0);
    match &keys[..count] {
        // Nothing to read means that the terminal is gone.
        [] | [b'q' | b'Q' | CTRL_D, ..] | b"\x1b" => Some(Action::Quit),
        b"n" | b"\t" | b"\x1b[C" | b"\x1b[B" => Some(Action::Turn(1)),
        b"p" | b"\x1b[D" | b"\x1b[A" => Some(Action::Turn(-1)),
        keys => keys.iter().find_map(|key| match *key {
            CTRL_C => Some(Action::Signal(Signal::SIGINT)),
            CTRL_Z => Some(Action::Signal(Signal::SIGTSTP)),
            CTRL_BACKSLASH => Some(Action::Signal(Signal::SIGQUIT)),
            _ => None,
        }),
    }
}

const CTRL_C: u8 = 0x03;
const CTRL_D: u8 = 0x04;
const CTRL_Z: u8 = 0x1a;
const CTRL_BACKSLASH: u8 = 0x1c;
