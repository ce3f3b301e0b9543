//! Steers inner TCP flows by the window in their acks, so that they need not be told of congestion by a drop.
//!
//! After a drop Cubic takes seconds to regrow, and the links idle meanwhile. But every ack passes the end that
//! queues the flow's data, which can lower the advertised window to what the flow's share of the paths needs.
//! Nothing is acknowledged that has not arrived, so a flow outlives this end's restart.
//!
//! The *near* host is the one whose data is queued here. Each end steers its own near hosts.

mod orphan;
mod thinning;
mod window;

use std::time::Duration;

use orphan::Orphan;
use rustc_hash::FxHashMap;
use window::Window;

use super::flow_queues::Standing;
use super::packet::{Ecn, FlowId, Header, RST, Segment, SynOptions, Template};
use crate::{Rate, Time};

/// What a connection costs in a hash table that is at its emptiest, just after it has doubled.
const CONNECTION_COST: usize = ENTRY * 16 / 7;
const ENTRY: usize = size_of::<(FlowId, Connection)>() + 1;

/// A full table forgets handshakes that have not finished in this time, and connections that have been silent
/// for that. Longer than any round trip, and than a pause in a stream of video.
const HANDSHAKE_TIME: Duration = Duration::from_secs(3);
const IDLE_TIME: Duration = Duration::from_secs(60);

/// An orphan retransmits at least this often: Linux's longest timeout, and a margin.
const ORPHAN_TIME: Duration = Duration::from_secs(150);

/// It looks for them no more often than this, so that a flood of SYNs pays for one search.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// A window moves in units of two to the power of its scale, and its right edge must not move back. So it can
/// only shrink if an ack covers a unit, and two segments are a little over this.
const MAX_SCALE: u8 = 11;

/// Ethernet's. A window of a few smaller segments would only cost more acks.
const USUAL_MSS: u16 = 1460;

/// The window in a SYN holds at least this much of the flow's share: two round trips to a distant origin.
const FIRST_ROUNDS: Duration = Duration::from_millis(400);

/// What the paths can give.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SteeringParams {
    /// If not, no header is changed.
    pub enabled: bool,
    /// Whether the acks of slow start are thinned. An accelerated flow's are answered before they get here.
    pub thinning: bool,
    /// The rate at which they may soon take data.
    pub rate: Rate,
    /// A flow is to have this much of its share queued when an ack leaves, which lasts until the next one.
    pub queue_time: Duration,
    /// Bytes that all flows together may be asked to queue, and bytes for the table of connections.
    pub max_queue: usize,
    pub table_memory: usize,
}

/// What is to reach the near host of a segment from the far one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Steered<'a> {
    Unchanged,
    /// Its packet, with a lower window.
    Lowered(&'a [u8]),
    /// Nothing: a later ack will cover it.
    Thinned,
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
    /// It is not steered, and is only watched for a hole that will never be filled.
    Unsteered(Orphan),
}

#[derive(Clone, Copy, Debug)]
struct Connection {
    phase: Phase,
    seen_at: Time,
}

pub(crate) struct Steering {
    params: SteeringParams,
    /// By the flow from the near host.
    connections: FxHashMap<FlowId, Connection>,
    next_sweep: Time,
    /// The last ack that was changed.
    rewritten: Vec<u8>,
    /// For the far hosts of orphans. There is at most one for each ack, and they leave with the next datagram.
    resets: Vec<Vec<u8>>,
}

impl Steering {
    pub(crate) fn new(params: SteeringParams) -> Steering {
        Steering {
            params,
            connections: FxHashMap::default(),
            next_sweep: Time::ZERO,
            rewritten: Vec::new(),
            resets: Vec::new(),
        }
    }

    pub(crate) fn set_params(&mut self, params: SteeringParams) {
        if self.params.enabled && !params.enabled {
            self.connections.clear();
        }
        self.params = params;
    }

    /// A segment from the near host. Returns whether its sender keeps to the window that is set here.
    pub(crate) fn handle_outbound(&mut self, now: Time, flow: FlowId, segment: &Segment) -> bool {
        let tcp = segment.header();
        if tcp.syn() && !tcp.ack() {
            self.open(now, flow, Phase::SynSent(Syn::of(segment)));
            return false;
        }
        let needs_ack = tcp.fin() || !segment.payload().is_empty();
        let Some(connection) = self.connections.get_mut(&flow) else {
            if needs_ack {
                self.open(now, flow, Phase::Unsteered(Orphan::new(now, tcp.sequence_number())));
            }
            return false;
        };
        let before = std::mem::replace(&mut connection.seen_at, now);
        let obeys = match &mut connection.phase {
            Phase::Established(window) => window.handle_data(now, segment),
            &mut Phase::SynReceived(far) if tcp.syn() => {
                self.establish(now, flow, Syn::of(segment), far, Some(now - before));
                false
            }
            Phase::Unsteered(orphan) if needs_ack && !tcp.rst() => {
                orphan.handle_data(now, tcp.sequence_number());
                return false;
            }
            Phase::SynReceived(_) | Phase::SynSent(_) | Phase::Unsteered(_) => false,
        };
        if tcp.rst() || tcp.fin() {
            self.connections.remove(&flow);
        }
        obeys
    }

    /// A segment from the far host, which acknowledges `flow`.
    pub(crate) fn handle_inbound(
        &mut self,
        now: Time,
        flow: FlowId,
        segment: &Segment,
        standing: Standing,
    ) -> Steered<'_> {
        let tcp = segment.header();
        let shown = if tcp.rst() {
            self.connections.remove(&flow);
            None
        } else if tcp.syn() {
            self.handle_far_syn(now, flow, segment, standing)
        } else {
            let connection = self.connections.get_mut(&flow).filter(|_| tcp.ack());
            match connection.map(|connection| &mut connection.phase) {
                Some(Phase::Established(window)) => {
                    if self.params.thinning && window.thins(segment) {
                        return Steered::Thinned;
                    }
                    Some(window.handle_ack(now, segment, self.params, standing))
                }
                Some(Phase::Unsteered(orphan)) => {
                    if orphan.handle_ack(tcp.acknowledgment_number()) {
                        self.resets.extend(reset_for(segment));
                    }
                    None
                }
                Some(Phase::SynReceived(_) | Phase::SynSent(_)) | None => None,
            }
        };
        let Some(shown) = shown.filter(|shown| *shown < tcp.window_size()) else { return Steered::Unchanged };
        segment.write_with_window(shown, &mut self.rewritten);
        Steered::Lowered(&self.rewritten)
    }

    /// A packet for the peer, which ends a connection that can never go on. The near host learns of that from the
    /// far one, so if this is lost, the next retransmission draws another.
    pub(crate) fn take_reset(&mut self) -> Option<Vec<u8>> {
        self.resets.pop()
    }

    /// Returns the window to show in it. That is a promise too, which a thousand new flows would all take up.
    fn handle_far_syn(
        &mut self,
        now: Time,
        flow: FlowId,
        segment: &Segment,
        standing: Standing,
    ) -> Option<u16> {
        let mut far = Syn::of(segment);
        // A lone flow's first rounds come before its round trip is known, and must not be held up.
        let params = SteeringParams { queue_time: self.params.queue_time.max(FIRST_ROUNDS), ..self.params };
        far.window = far.window.min(window::allowance(params, standing, Duration::ZERO, far.mss()) as u16);
        if !segment.header().ack() {
            self.open(now, flow, Phase::SynReceived(far));
        } else if let Phase::SynSent(near) = self.connections.get(&flow)?.phase {
            self.establish(now, flow, near, far, None);
        }
        (self.connections.contains_key(&flow) && self.can_steer(far)).then_some(far.window)
    }

    /// `near_rtt` is the round trip to the near host, if that is known yet.
    fn establish(&mut self, now: Time, flow: FlowId, near: Syn, far: Syn, near_rtt: Option<Duration>) {
        if near.options.window_protected || !self.can_steer(far) {
            self.connections.remove(&flow);
            return;
        }
        // The window is scaled only if both ends offered that.
        let scale = near.options.window_scale.and(far.options.window_scale).unwrap_or(0);
        let window = Window::new(now, near.sequence.wrapping_add(1), far.window, scale, far.mss(), near_rtt);
        self.connections.insert(flow, Connection { phase: Phase::Established(window), seen_at: now });
    }

    fn can_steer(&self, far: Syn) -> bool {
        self.params.enabled && far.is_steerable()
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
    pub(crate) fn trim(&mut self, now: Time) {
        self.connections.retain(|_, connection| match connection.phase {
            Phase::Established(window) => window.is_confirmed(),
            Phase::Unsteered(_) => now - connection.seen_at < ORPHAN_TIME,
            Phase::SynReceived(_) | Phase::SynSent(_) => false,
        });
        self.connections.shrink_to_fit();
        self.rewritten = Vec::new();
    }

    pub(crate) fn memory(&self) -> usize {
        self.connections.capacity() * ENTRY * 8 / 7 + self.rewritten.capacity()
    }
}

/// What the host that sent `ack` takes as the end of its connection.
fn reset_for(ack: &Segment) -> Option<Vec<u8>> {
    let reset = Header { flags: RST, sequence: ack.header().acknowledgment_number(), ..Header::default() };
    let template = ack.is_ordinary().then(|| Template::of(ack).reversed().with_ecn(Ecn::NotCapable))?;
    let mut packet = Vec::new();
    template.write(&reset, 0, |_| {}, &mut packet);
    Some(packet)
}

impl Syn {
    fn of(segment: &Segment) -> Syn {
        let tcp = segment.header();
        Syn { options: segment.syn_options(), sequence: tcp.sequence_number(), window: tcp.window_size() }
    }

    /// Whether the window of the host that sent this may be lowered.
    fn is_steerable(&self) -> bool {
        !self.options.window_protected && self.options.window_scale.is_none_or(|scale| scale <= MAX_SCALE)
    }

    /// The longest segment that its host takes.
    fn mss(&self) -> u16 {
        self.options.mss.unwrap_or(0).max(USUAL_MSS)
    }
}

#[cfg(test)]
mod tests;
