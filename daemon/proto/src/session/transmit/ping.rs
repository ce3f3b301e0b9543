//! When a path is next pinged. Nothing here changes any state.

use std::time::Duration;

use super::Context;
use crate::session::Role;
use crate::session::delay::MAX_ACK_DELAY;
use crate::session::paths::{Path, Silence};
use crate::{Mode, Time};

/// An idle path is pinged this often: well within a NAT's 30 s, with time for a few retries.
const KEEPALIVE: Duration = Duration::from_secs(20);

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
const ONLY_PATH_BACKOFF_DIVISOR: u32 = 12;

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
        return retry_due(cx, now, path, silence, busy);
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
    [
        notice,
        path.wants_ping().then_some(now),
        stalled.then(|| asked + path.delay().timeout() + MAX_ACK_DELAY),
        (busy && path.mode() == Mode::Bond).then(|| asked + refresh),
        dialler.then(|| asked + KEEPALIVE),
        (dialler && best).then_some(trailing),
    ]
    .into_iter()
    .flatten()
    .min()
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
        true => KEEPALIVE,
    };
    let shortest = (path.delay().min_rtt() / 4)
        .clamp(MIN_FIRST_RETRY, MAX_FIRST_RETRY)
        .max(path.controller().capacity().time_for(RETRY_SPACING));
    let asked = path.health().asked_at();
    let divisor = if alone && busy { ONLY_PATH_BACKOFF_DIVISOR } else { BACKOFF_DIVISOR };
    Some(asked + ((asked - silence.since) / divisor).max(shortest).min(longest))
}
