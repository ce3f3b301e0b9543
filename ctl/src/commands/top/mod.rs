//! `top`: the loop that samples, draws and listens for keys.

mod history;
mod keys;
#[cfg(test)]
mod picture;
mod screen;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crossterm::cursor::MoveTo;
use crossterm::terminal::{Clear, ClearType};
use ctcp_proto::status::PeerState;
use nix::sys::signal::killpg;
use nix::unistd::getpgrp;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGWINCH};
use signal_hook::low_level::emulate_default_handler;

use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::terminal::{self, FullScreen, Size};
use crate::view::Console;
use history::History;
use keys::Action;

/// The time that one column of a graph stands for.
const TICK: Duration = Duration::from_millis(500);

/// For a serial line, which does not know its size.
const USUAL_SIZE: Size = Size { columns: 80, rows: 24 };

pub fn run(daemon: &Daemon, peer: Option<String>, console: &Console) -> Outcome {
    if console.json || !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err(Failure::new(
            "top needs a terminal: for a script, use `ctcpctl trace` or `ctcpctl status --json`",
        ));
    }
    let status = daemon.status(peer.as_deref())?;
    let first = status.peers.iter().min_by_key(|peer| peer.state != PeerState::Connected);
    let mut top =
        Top { daemon, peer: first.map(|peer| peer.name.clone()), history: History::default(), trouble: None };

    let caught = catch_signals().map_err(Failure::new)?;
    loop {
        let screen =
            FullScreen::enter().map_err(|error| Failure::new(format!("cannot use the terminal: {error}")))?;
        let Some(signal) = top.watch(&caught, console)? else { return Ok(()) };
        drop(screen);
        caught.store(0, Ordering::Relaxed);
        // Only SIGTSTP comes back from this, once the shell resumes the job.
        emulate_default_handler(signal).map_err(Failure::new)?;
    }
}

/// Makes every way out pass through the restoring of the terminal. Returns where a signal's number lands.
fn catch_signals() -> io::Result<Arc<AtomicUsize>> {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        terminal::restore();
        report_panic(panic);
    }));
    let caught = Arc::default();
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP] {
        signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)?;
    }
    // Having a handler is enough: it interrupts the wait, and the screen is drawn again.
    signal_hook::flag::register(SIGWINCH, Arc::default())?;
    Ok(caught)
}

struct Top<'a> {
    daemon: &'a Daemon,
    peer: Option<String>,
    history: History,
    /// Why the last sample failed. The daemon may only be restarting, so this is no reason to leave.
    trouble: Option<String>,
}

impl Top<'_> {
    /// Runs until the user quits, or until a signal, which is returned.
    fn watch(&mut self, caught: &AtomicUsize, console: &Console) -> Outcome<Option<i32>> {
        let mut due = Instant::now();
        loop {
            if Instant::now() >= due {
                self.sample();
                due = Instant::now() + TICK;
            }
            self.draw(console)?;
            match keys::read(due.saturating_duration_since(Instant::now())) {
                Some(Action::Quit) => return Ok(None),
                Some(Action::Turn(step)) => self.turn(step),
                Some(Action::Signal(signal)) => {
                    // A shell that takes the terminal back at once must find it as it left it.
                    terminal::restore();
                    killpg(getpgrp(), signal).map_err(Failure::new)?;
                    return Ok(Some(signal as i32));
                }
                None => {}
            }
            match caught.load(Ordering::Relaxed) {
                0 => {}
                signal => return Ok(Some(signal as i32)),
            }
        }
    }

    fn sample(&mut self) {
        let status = self.daemon.status(self.peer.as_deref());
        self.trouble = status.as_ref().err().and_then(Failure::message).map(str::to_owned);
        if let Ok(status) = status {
            self.peer = status.peers.first().map(|peer| peer.name.clone());
            self.history.push(status);
        }
    }

    fn turn(&mut self, step: isize) {
        let peers = self.daemon.status(None).map(|status| status.peers).unwrap_or_default();
        let at = peers.iter().position(|peer| Some(&peer.name) == self.peer.as_ref()).unwrap_or(0);
        let next = peers.get((at as isize + step).rem_euclid(peers.len().max(1) as isize) as usize);
        if let Some(next) = next.filter(|next| Some(&next.name) != self.peer.as_ref()) {
            self.peer = Some(next.name.clone());
            self.history = History::default();
            self.sample();
        }
    }

    /// Overwrites the screen in one write, without clearing it, so that nothing flickers.
    fn draw(&self, console: &Console) -> Outcome {
        let lines =
            screen::render(&self.history, self.trouble.as_deref(), terminal::size().unwrap_or(USUAL_SIZE));
        let rows = lines.iter().zip(0..).map(|(line, row)| {
            format!("{}{}{}", MoveTo(0, row), Clear(ClearType::UntilNewLine), line.render(console.colour))
        });
        console.write(&rows.collect::<String>())
    }
}
