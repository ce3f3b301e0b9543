//! Steers inner TCP flows by the window in their acks, so that they need not be told of congestion by a drop.
//!
//! After a drop Cubic takes seconds to regrow, and the links idle meanwhile. But every ack passes the end that
//! queues the flow's data, which can lower the advertised window to what the flow's share of the paths needs.
//! Nothing is acknowledged that has not arrived, so a flow outlives this end's restart.
//!
//! The *near* host is the one whose data is queued here. Each end steers its own near hosts.

mod window;

use std::time::Duration;

use rustc_hash::FxHashMap;
use window::Window;

use super::flow_queues::Standing;
use super::packet::{FlowId, Segment, SynOptions};
use crate::{Rate, Time};

/// What a connection costs in a hash table that is at its emptiest, just after it has doubled.
const CONNECTION_COST: usize = ENTRY * 16 / 7;
const ENTRY: usize = size_of::<(FlowId, Connection)>() + 1;

/// A full table forgets handshakes that have not finished in this time, and connections that have been silent
/// for that. Longer than any round trip, and than a pause in a stream of video.
const HANDSHAKE_TIME: Duration = Duration::from_secs(3);
const IDLE_TIME: Duration = Duration::from_secs(60);

/// It looks for them no more often than this, so that a flood of SYNs pays for one search.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// A window moves in units of two to the power of its scale, and its right edge must not move back. So it can
/// only shrink if an ack covers a unit, and two segments are a little over this.
const MAX_SCALE: u8 = 11;

/// What the paths can give.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SteeringParams {
    /// The rate at which they may soon take data.
    pub rate: Rate,
    /// A flow is to have this much of its share queued when an ack leaves, which lasts until the next one.
    pub queue_time: Duration,
    /// Bytes that all flows together may be asked to queue, and bytes for the table of connections.
    pub max_queue: usize,
    pub table_memory: usize,
}

#[derive(Clone, Copy, Debug)]
struct Syn {
    options: SynOptions,
    sequence: u32,
    /// Never scaled.
    window: u16,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// The near host has sent the first SYN.
    SynSent(Syn),
    /// The far host has.
    SynReceived(Syn),
    Established(Window),
}

#[derive(Clone, Copy, Debug)]
struct Connection {
    phase: Phase,
    seen_at: Time,
}

pub(crate) struct Steering {
    params: SteeringParams,
    /// By the flow from the near host. One that is not here is left alone.
    connections: FxHashMap<FlowId, Connection>,
    next_sweep: Time,
    /// The last ack that was changed.
    rewritten: Vec<u8>,
}

impl Steering {
    pub(crate) fn new(params: SteeringParams) -> Steering {
        Steering { params, connections: FxHashMap::default(), next_sweep: Time::ZERO, rewritten: Vec::new() }
    }

    pub(crate) fn set_params(&mut self, params: SteeringParams) {
        self.params = params;
    }

    /// A segment from the near host. Returns whether its sender keeps to the window that is set here.
    pub(crate) fn handle_outbound(&mut self, now: Time, flow: FlowId, segment: &Segment) -> bool {
        let tcp = segment.header();
        if tcp.syn() && !tcp.ack() {
            self.open(now, flow, Phase::SynSent(Syn::of(segment)));
            return false;
        }
        let Some(connection) = self.connections.get_mut(&flow) else { return false };
        let before = std::mem::replace(&mut connection.seen_at, now);
        let (obeys, keep) = match &mut connection.phase {
            Phase::Established(window) => (window.handle_data(now, segment), !tcp.fin()),
            Phase::SynReceived(far) if tcp.syn() => {
                let window = establish(Syn::of(segment), *far, now, Some(now - before));
                (false, window.map(|window| connection.phase = Phase::Established(window)).is_some())
            }
            Phase::SynReceived(_) | Phase::SynSent(_) => (false, false),
        };
        if tcp.rst() || !keep {
            self.connections.remove(&flow);
        }
        obeys
    }

    /// A segment from the far host, which acknowledges `flow`. Returns its packet with a lower window, if it needs one.
    pub(crate) fn handle_inbound(
        &mut self,
        now: Time,
        flow: FlowId,
        segment: &Segment,
        standing: impl FnOnce() -> Standing,
    ) -> Option<&[u8]> {
        let tcp = segment.header();
        if tcp.syn() && !tcp.ack() {
            self.open(now, flow, Phase::SynReceived(Syn::of(segment)));
            return None;
        }
        let connection = self.connections.get_mut(&flow)?;
        let keep = match &mut connection.phase {
            _ if tcp.rst() => false,
            Phase::Established(window) if tcp.ack() && !tcp.syn() => {
                let lower = window.handle_ack(now, segment, self.params, standing)?;
                segment.write_with_window(lower, &mut self.rewritten);
                return Some(&self.rewritten);
            }
            Phase::SynSent(near) if tcp.syn() => {
                let window = establish(*near, Syn::of(segment), now, None);
                window.map(|window| connection.phase = Phase::Established(window)).is_some()
            }
            _ => true,
        };
        if !keep {
            self.connections.remove(&flow);
        }
        None
    }

    fn open(&mut self, now: Time, flow: FlowId, phase: Phase) {
        let limit = self.params.table_memory / CONNECTION_COST;
        if self.connections.len() >= limit && now >= self.next_sweep {
            self.forget_stale(now);
        }
        if self.connections.len() < limit || self.connections.contains_key(&flow) {
            self.connections.insert(flow, Connection { phase, seen_at: now });
        }
    }

    fn forget_stale(&mut self, now: Time) {
        self.connections.retain(|_, connection| {
            let finished = matches!(connection.phase, Phase::Established(window) if window.is_confirmed());
            now - connection.seen_at < if finished { IDLE_TIME } else { HANDSHAKE_TIME }
        });
        self.next_sweep = now + SWEEP_INTERVAL;
    }

    /// Frees what an idle session can spare. An open connection stays, for it may become a download.
    pub(crate) fn trim(&mut self) {
        self.connections.retain(
            |_, connection| matches!(connection.phase, Phase::Established(window) if window.is_confirmed()),
        );
        self.connections.shrink_to_fit();
        self.rewritten = Vec::new();
    }

    pub(crate) fn memory(&self) -> usize {
        self.connections.capacity() * ENTRY * 8 / 7 + self.rewritten.capacity()
    }
}

impl Syn {
    fn of(segment: &Segment) -> Syn {
        let tcp = segment.header();
        Syn { options: segment.syn_options(), sequence: tcp.sequence_number(), window: tcp.window_size() }
    }
}

/// `None` for a connection that must be left alone. `near_rtt` is the round trip to the near host, if known yet.
fn establish(near: Syn, far: Syn, now: Time, near_rtt: Option<Duration>) -> Option<Window> {
    // The window is scaled only if both ends offered that.
    let scale = near.options.window_scale.and(far.options.window_scale).unwrap_or(0);
    let steerable = scale <= MAX_SCALE && !near.options.window_protected && !far.options.window_protected;
    steerable.then(|| Window::new(now, near.sequence.wrapping_add(1), far.window, scale, near_rtt))
}

#[cfg(test)]
mod tests;
