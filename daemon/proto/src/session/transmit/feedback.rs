//! Which path carries feedback, and the writing of it.

use std::time::Duration;

use super::Context;
use crate::session::paths::Path;
use crate::session::timers::Timer;
use crate::session::wire::{Ack, Report, Writer, write_feedback_head};
use crate::{MAX_PATHS, Mode, Time};

/// Room for the frame's type, timestamp and count.
const HEAD_ROOM: usize = 8;
/// Each ack has room for a bitmap of this many bytes at least.
const MIN_BITMAP: usize = 8;
/// What the acks leave for the two reports.
const REPORTS_ROOM: usize = 4 * Report::MIN_ROOM;

/// Feedback needs this much room to say something of every path and both streams.
pub(super) const MIN_ROOM: usize = HEAD_ROOM + MAX_PATHS * (Ack::FIXED + MIN_BITMAP) + REPORTS_ROOM;

/// Feedback covers another path if a datagram came over it this recently.
const RECENT: Duration = Duration::from_secs(2);

/// Feedback that goes around a metered path still takes it this often, to show that it works.
const OWN_FEEDBACK: Duration = Duration::from_millis(500);

/// Decides which path carries the ack that is due for this one.
///
/// Each path carries its own, so that it works or fails by itself. But a metered path is spared
/// while a bonded one is plainly alive, and a path that may be dead this way gets help.
pub(super) fn assign(cx: &mut Context, now: Time, at: usize) {
    let path = &cx.paths[at];
    match path.ack_due() {
        None => return,
        Some(due) if due > now => return cx.timers.expire_by(Timer::Ack, due),
        Some(_) => {}
    }
    let schedule = cx.plan.schedule();
    let other = schedule.best().filter(|best| *best != at && cx.paths[*best].works());
    let alive = |best: &Path| best.health().heard_at().is_some_and(|at| now - at < best.delay().timeout());
    let spared = !schedule.in_use(at)
        && path.mode() != Mode::Bond
        && now - path.feedback_at() < OWN_FEEDBACK
        && other.is_some_and(|best| alive(&cx.paths[best]) && !cx.paths[best].is_lossy_inbound());
    let needs_help = !path.works() && path.mode() == Mode::Bond;
    let switched_off = path.mode() == Mode::Off && path.is_named();
    if let Some(best) = other.filter(|_| spared || needs_help) {
        cx.paths[best].owe_feedback();
    }
    if !spared && !switched_off {
        cx.paths[at].owe_feedback();
    }
    cx.paths[at].note_ack_assigned(now);
}

/// Writes feedback of at most `room` bytes, which is `MIN_ROOM` or more, for path `carrier`.
pub(super) fn write(cx: &mut Context, now: Time, carrier: usize, room: usize, out: &mut Writer) {
    let kept = out.room() - room;
    let covered = |path: &&Path| {
        path.received().latest().is_some_and(|at| usize::from(path.id()) == carrier || now - at < RECENT)
    };
    let count = cx.paths.iter().filter(covered).count();
    write_feedback_head(out, (now.as_nanos() / 1000) as u32, count);
    let share = (out.room() - kept - REPORTS_ROOM) / count.max(1);
    for path in cx.paths.iter().filter(covered) {
        path.received().write_ack(now, path.id(), share, out);
    }
    cx.receiver.write_reports(out.room() - kept, out);
    cx.paths[carrier].note_feedback_sent(now);
}
