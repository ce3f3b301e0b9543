//! `trace`. The samples are asked for one by one, so a slow reader costs the daemon nothing.

use std::time::{Duration, Instant};

use ctcp_api::control::Status;
use ctcp_proto::status::PathStatus;
use serde::Serialize;

use crate::cli::Trace;
use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::view::Console;

#[derive(Serialize)]
struct Sample<'a> {
    /// Since the trace began.
    time_s: f64,
    peer: &'a str,
    #[serde(flatten)]
    path: &'a PathStatus,
    /// The peer's flow queues, which its paths share.
    entrance_queue_bytes: u64,
    entrance_queue_ms: f64,
}

pub fn run(options: &Trace, daemon: &Daemon, console: &Console) -> Outcome {
    let (start, interval) = (Instant::now(), Duration::from_millis(options.interval));
    let mut due = Duration::ZERO;
    for _ in 0..options.count.unwrap_or(u64::MAX) {
        if options.duration.is_some_and(|duration| due >= duration) {
            break;
        }
        std::thread::sleep(due.saturating_sub(start.elapsed()));
        let status = daemon.status(options.only.peer.as_deref())?;
        console.write(&lines(&status, start.elapsed())?)?;
        // After a stall the next sample is taken at once, but the missed ones are not made up for.
        due = (due + interval).max(start.elapsed());
    }
    Ok(())
}

fn lines(status: &Status, elapsed: Duration) -> Outcome<String> {
    let mut lines = String::new();
    for (peer, path) in status.peers.iter().flat_map(|peer| peer.paths.iter().map(move |path| (peer, path))) {
        let sample = Sample {
            time_s: elapsed.as_millis() as f64 / 1000.0,
            peer: &peer.name,
            path,
            entrance_queue_bytes: peer.queue_bytes,
            entrance_queue_ms: peer.queue_ms,
        };
        lines += &serde_json::to_string(&sample).map_err(Failure::new)?;
        lines.push('\n');
    }
    Ok(lines)
}
