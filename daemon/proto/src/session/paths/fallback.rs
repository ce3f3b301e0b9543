//! When an uplink falls back on a stream.
//!
//! The stream is a path of its own under the uplink's name, its *twin*, which exists only while it is needed.
//! So the UDP path goes on being probed like any silent one, and the way back has no gap.

use std::time::Duration;

use super::Path;
use crate::{Dial, Link, Mode, Route, Time};

/// The twin goes once UDP has answered for this long without a break. Some firewalls pass the first few
/// datagrams of each flow.
const STEADY_FOR: Duration = Duration::from_secs(2);

/// An uplink's routes over UDP, and those over streams.
pub(super) fn split(dial: &Dial) -> (Dial, Option<Dial>) {
    let (streams, udp): (Vec<Route>, _) = dial.routes.iter().partition(|route| route.is_stream());
    let with = |routes| Dial { interface: dial.interface.clone(), mode: dial.mode, routes };
    (with(udp), (!streams.is_empty() && dial.mode != Mode::Off).then(|| with(streams)))
}

/// When the twin of this UDP path is to be opened, as things stand.
pub(super) fn open_due(udp: &Path) -> Option<Time> {
    if !udp.is_open() {
        return Some(Time::ZERO);
    }
    Some(udp.health().silence()?.since + Link::FALLBACK_AFTER)
}

/// When it is to be closed.
pub(super) fn close_due(udp: &Path) -> Option<Time> {
    udp.works().then(|| udp.health().responsive_since() + STEADY_FOR)
}
