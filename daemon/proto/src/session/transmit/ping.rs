//! When a path is next pinged. Nothing here changes any state.

use std::time::Duration;

use super::Context;
use crate::session::Role;
use crate::session::delay::MAX_ACK_DELAY;
use crate::session::paths::{MAX_KEEPALIVE, Path, Silence};
use crate::{Link, Mode, Time};

/// A path in use has its keepalive tried once there has been no traffic for this long.
const TRIAL_AFTER_IDLE: Duration = Duration::from_secs(5);

/// While a degraded path has given its traffic up, it is measured with pings this far apart.
const DEGRADED_REFRESH: Duration = Duration::from_millis(50);

/// While there is traffic, a bonded path that gets none of it has its delay measured this often;
/// and more often while there is a backlog that it might help with.
const REFRESH: Duration = Duration::from_secs(1);
const BACKLOG_REFRESH: Duration = Duration::from_millis(250);

/// The longest pause between pings on a silent path: while traffic could use it, while it could
/// not, and once that has gone on for `LONG_SILENCE`.
const BUSY_RETRY: Duration = Duration::from_millis(250);
const IDLE_RETRY: Duration = Duration::from_secs(1);
const LONG_RETRY: Duration = Duration::from_secs(5);
const LONG_SILENCE: Duration = Duration::from_secs(30);

/// The shortest pause is a quarter of a round trip, within these bounds. On a narrow path it is the
/// time that `RETRY_SPACING` bytes take, so that the pings do not fill it.
const MIN_FIRST_RETRY: Duration = Duration::from_millis(1);
const MAX_FIRST_RETRY: Duration = Duration::from_millis(50);
const RETRY_SPACING: f64 = 1000.0;

/// The pause is the silence so far divided by this. Some links lose so many datagrams in a row however
/// far apart they are, so the pings start close together, and thin out more slowly on the only path.
const BACKOFF_DIVISOR: u32 = 3;
const ONLY_PATH_BACKOFF_DIVISOR: u32 = 24;

/// `notice_at` is set for the path that carries notices, and says when the next may go.
pub(super) fn due(cx: &Context, now: Time, at: usize, notice_at: Option<Time>) -> Option<Time> {
    let path = &cx.paths[at];
    let health = path.health();
    if path.flight().is_full() {
        return None;
    }
    let has_notice = || cx.agreement.is_unacked() || cx.sender.abandoned_below() != [None; 2];
    let notice = notice_at.filter(|_| health.silence().is_none() && has_notice());
    if !path.is_open() {
        return notice;
    }
    let busy = cx.sender.pushed_at().is_some_and(|at| now - at < REFRESH);
    if let Some(silence) = health.silence() {
        // A flow that waits for its data to be delivered sends no more.
        return retry_due(cx, now, path, silence, busy || cx.sender.holds_data());
    }
    let best = notice_at.is_some();
    let dialler = cx.paths.role() == Role::Dialler;
    let asked = health.asked_at();
    // With nothing in flight, no feedback is coming that would end a wait for the peer.
    let stalled = best
        && cx.sender.has_unconfirmed()
        && cx.paths.iter().all(|path| !path.works() || path.flight().bytes() == 0);
    let refresh = if cx.sender.is_backlogged() { BACKLOG_REFRESH } else { REFRESH };
    // After traffic stops the pings thin out slowly, so that a restart of the peer is seen soon.
    let contact = asked.max(health.heard_at().unwrap_or_default());
    let trailing = contact + (contact - cx.active_at).max(REFRESH);
    let relieved = || cx.plan.schedule().best().is_some_and(|best| cx.paths[best].mode() > path.mode());
    let idle = dialler.then(|| {
        let usual = asked + path.keepalive_interval();
        path.keepalive().trial_end().unwrap_or(if best { usual.min(trailing) } else { usual })
    });
    // The last ping was acked over another path only, which one lost datagram would explain.
    let unanswered = health.unanswered_since().filter(|_| dialler && health.acked_at() >= Some(asked));
    Time::earliest([
        notice,
        unanswered.map(|since| asked + (asked - since).max(REFRESH)),
        path.wants_ping().then_some(now),
        path.ping_requested_at(),
        stalled.then(|| asked + path.delay().timeout() + MAX_ACK_DELAY),
        (busy && path.mode() == Mode::Bond).then(|| asked + refresh),
        (busy && path.is_degraded() && relieved()).then(|| asked + DEGRADED_REFRESH),
        idle,
        trial_due(cx, at),
    ])
}

/// When a ping may start a trial of the keepalive. Traffic would void it.
pub(super) fn trial_due(cx: &Context, at: usize) -> Option<Time> {
    let path = &cx.paths[at];
    if cx.paths.role() == Role::Listener || !path.works() || path.is_stream() {
        return None;
    }
    let due = path.keepalive().trial_due()?;
    let in_use = path.mode() == Mode::Bond || cx.plan.schedule().in_use(at);
    Some(if in_use { due.max(cx.active_at + TRIAL_AFTER_IDLE) } else { due })
}

fn retry_due(cx: &Context, now: Time, path: &Path, silence: Silence, busy: bool) -> Option<Time> {
    if silence.pings == 0 {
        return Some(now);
    }
    // It is the dialler's job to find its way back.
    let last_sign = silence.since.max(path.health().heard_at().unwrap_or_default());
    if cx.paths.role() == Role::Listener && now - last_sign > LONG_SILENCE {
        return None;
    }
    let alone = cx.plan.schedule().best().is_none_or(|best| !cx.paths[best].works());
    let needed = path.mode() == Mode::Bond || alone;
    let longest = match now - silence.since > LONG_SILENCE {
        _ if busy && needed => BUSY_RETRY,
        false => IDLE_RETRY,
        true if needed => LONG_RETRY,
        true => MAX_KEEPALIVE,
    };
    // Nothing waits for a path that was lost in a lull, so each ping gets the time to be answered.
    let shortest = if !busy && path.health().is_validated() && now - cx.active_at >= REFRESH {
        path.delay().timeout()
    } else {
        (path.delay().min_rtt() / 4)
            .clamp(MIN_FIRST_RETRY, MAX_FIRST_RETRY)
            .max(path.controller().capacity().time_for(RETRY_SPACING))
    };
    let asked = path.health().asked_at();
    let divisor = if alone && busy { ONLY_PATH_BACKOFF_DIVISOR } else { BACKOFF_DIVISOR };
    let pause = ((asked - silence.since) / divisor).max(shortest).min(longest);
    let metered = if path.is_metered() { Link::metered_pause(asked - silence.since) } else { Duration::ZERO };
    // A stream loses no ping, so more of them would only queue behind the first.
    let stream = if path.is_stream() { BUSY_RETRY } else { Duration::ZERO };
    Some(asked + pause.max(metered).max(stream))
}
