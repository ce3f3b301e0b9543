//! The sending half of a session: packets wait in the flow queues, are cut into the segments of two
//! streams, and leave as sources or repairs. It says what a path should carry next, never when.

use std::ops::Range;
use std::time::Duration;

use super::flow_queues::{Facts, FlowQueues, MAX_SOJOURN};
use super::packet::{FlowHasher, Segment};
use super::paths::Path;
use super::plan::Plan;
use super::repair::{Offer, Order, Policy};
use super::scheduler::ScheduledPath;
use super::steering::{Steered, Steering};
use super::stream::{Stream, SymbolId};
use super::timers::Timers;
use super::wire::{Class, Position, Report};
use crate::coding::Encoder;
use crate::status::Traffic;
use crate::{DropCounts, DropReason, Packet, Priority, Time, Tuning};

/// A backlog must last this long before an overflow path is used or an idle one is explored: a
/// burst, or a controller that is still speeding up, is no reason to.
const LASTING_BACKLOG: Duration = Duration::from_millis(200);

/// Segments within this part of their deadline are abandoned along with one that has reached it, which
/// keeps the Abandon frames few.
const ABANDON_EARLY_DIVISOR: u32 = 8;

/// Bulk is repaired for at least this many times as long as deliveries have lately taken.
const DEADLINE_DELIVERIES: u32 = 2;

/// The peak delivery time fades in this long, or in this many deliveries if that is more: it must
/// outlast the gaps between losses.
const PEAK_FADE_TIME: Duration = Duration::from_secs(5);
const PEAK_FADE_DELIVERIES: u32 = 20;

/// A symbol that could be sent next.
pub(crate) enum Symbol {
    /// The staged segment with this index.
    Source(usize),
    Repair(Order),
}

impl Symbol {
    pub(crate) fn priority(&self) -> Priority {
        match self {
            Symbol::Source(_) => Priority::Normal,
            Symbol::Repair(order) => order.priority,
        }
    }
}

pub(crate) struct Sender {
    hasher: FlowHasher,
    steering: Steering,
    queues: FlowQueues,
    streams: [Stream; 2],
    policies: [Policy; 2],
    segment_size: usize,
    delivery: DeliveryTime,
    /// When a packet last came in to be sent.
    pushed_at: Option<Time>,
    /// Since when bulk packets have waited without a break.
    backlogged_since: Option<Time>,
    packets: u64,
    bytes: u64,
}

impl Sender {
    pub(crate) fn new(hasher: FlowHasher, tuning: Tuning, plan: &Plan) -> Sender {
        Sender {
            hasher,
            steering: Steering::new(plan.steering_params()),
            queues: FlowQueues::new(plan.queue_params()),
            streams: Class::ALL.map(|class| Stream::new(plan.shape(class))),
            policies: Class::ALL.map(|_| Policy::new(tuning)),
            segment_size: plan.segment_size(),
            delivery: DeliveryTime::default(),
            pushed_at: None,
            backlogged_since: None,
            packets: 0,
            bytes: 0,
        }
    }

    pub(crate) fn retune(&mut self, tuning: Tuning) {
        self.policies = Class::ALL.map(|_| Policy::new(tuning));
    }

    pub(crate) fn follow(&mut self, plan: &Plan) {
        self.steering.set_params(plan.steering_params());
        self.queues.set_params(plan.queue_params());
        self.segment_size = plan.segment_size();
        for class in Class::ALL {
            self.streams[class].set_shape(plan.shape(class));
        }
    }

    pub(crate) fn push(&mut self, now: Time, packet: Packet<'_>, drops: &mut DropCounts) {
        self.packets += 1;
        self.bytes += packet.bytes.len() as u64;
        self.pushed_at = Some(now);
        let segment = Segment::parse(packet.bytes);
        let mut facts = Facts::of(packet.bytes, segment.as_ref(), self.hasher);
        facts.steered =
            segment.is_some_and(|segment| self.steering.handle_outbound(now, facts.flow, &segment));
        self.queues.push(now, packet, facts, self.floors(), drops);
    }

    /// Sees a segment from the peer, and steers the flow that it acks.
    pub(crate) fn steer(&mut self, now: Time, segment: &Segment) -> Steered<'_> {
        let flow = self.hasher.reverse_flow(segment);
        let ack = segment.header().ack().then(|| segment.header().acknowledgment_number());
        self.steering.handle_inbound(now, flow, segment, self.queues.handle_ack(now, flow, ack))
    }

    /// Queues the resets that the acks from the peer have called for.
    pub(crate) fn push_resets(&mut self, now: Time, drops: &mut DropCounts) {
        while let Some(reset) = self.steering.take_reset() {
            self.push(now, Packet::plain(&reset), drops);
        }
    }

    /// How far the peer has decoded each stream.
    pub(crate) fn floors(&self) -> [u64; 2] {
        self.streams.each_ref().map(Stream::acknowledged)
    }

    // Choosing symbols.

    /// Whether a stream has anything that may need sending or repairing.
    pub(crate) fn has_work(&self, class: Class) -> bool {
        self.queues.backlog(class) > 0 || !self.streams[class].blocks().is_empty()
    }

    /// What `path` should carry next. Urgent repairs are looked for only if `repairs` is set.
    pub(crate) fn next_symbol(
        &mut self,
        offer: Offer,
        path: ScheduledPath,
        repairs: bool,
        timers: &mut Timers,
        drops: &mut DropCounts,
    ) -> Option<Symbol> {
        let class = offer.class;
        let intake = self.policies[class].intake(&mut self.streams[class], offer, timers);
        for _ in 0..intake.at_once {
            if !self.cut(offer.now, class, drops) {
                break;
            }
        }
        // Repairs are at the head of the queue, so a slower path takes one only if there are many.
        let deficit = if path.send_ahead > 0 { self.streams[class].deficit() } else { 0 };
        if repairs
            && (path.send_ahead == 0 || deficit > path.send_ahead)
            && let Some(order) = self.policies[class].order(&mut self.streams[class], offer, timers)
        {
            // A segment that a slower path has sent ahead of is older still, and holds up more.
            let passed_over =
                self.streams[class].staged().front().is_some_and(|first| *first < order.range.start);
            return Some(if passed_over { Symbol::Source(0) } else { Symbol::Repair(order) });
        }
        let depth = path.send_ahead.saturating_sub(deficit);
        if self.stage(offer.now, class, depth, intake.most, drops) {
            return Some(Symbol::Source(depth));
        }
        if !path.overflow
            && let Some(order) = self.policies[class].filler(&mut self.streams[class])
        {
            return Some(Symbol::Repair(order));
        }
        // By a path that is a round trip slower, a repair would come no sooner than one on request.
        if path.overflow || path.skew >= offer.rtt / 2 || !self.streams[class].staged().is_empty() {
            return None;
        }
        let offer = Offer { spare: true, ..offer };
        self.policies[class].order(&mut self.streams[class], offer, timers).map(Symbol::Repair)
    }

    /// Cuts segments until one is staged at `depth`. Cuts none if that takes more than are waiting, or `most`.
    fn stage(&mut self, now: Time, class: Class, depth: usize, most: usize, drops: &mut DropCounts) -> bool {
        let staged = self.streams[class].staged().len();
        let waiting = self.queues.backlog(class).div_ceil(self.segment_size);
        staged + waiting.min(most) > depth && (staged..=depth).all(|_| self.cut(now, class, drops))
    }

    /// Stages one more segment, if there are packets and room for it.
    fn cut(&mut self, now: Time, class: Class, drops: &mut DropCounts) -> bool {
        let floors = self.floors();
        let stream = &mut self.streams[class];
        if !stream.has_room() || !self.queues.prepare(now, class, drops) {
            return false;
        }
        let at = Position { class, number: stream.encoder().end() };
        stream
            .cut(now, |segment| self.queues.fill(now, at, floors, &mut segment[..self.segment_size], drops));
        true
    }

    /// Whether the policy has repairs of low priority at all.
    pub(crate) fn sends_low_priority(&self) -> bool {
        self.policies[Class::Bulk].sends_low_priority()
    }

    /// A path that is owed a repair of low priority.
    pub(crate) fn low_priority_path(&self, class: Class) -> Option<usize> {
        self.policies[class].path_owed()
    }

    pub(crate) fn next_low_priority(&mut self, class: Class, path: usize) -> Option<Symbol> {
        self.policies[class].low_order(&mut self.streams[class], path).map(Symbol::Repair)
    }

    /// Drops the repairs of low priority that a path is owed and cannot be sent.
    pub(crate) fn cancel_low_priority(&mut self, class: Class, path: usize) {
        self.policies[class].forgive(path);
    }

    /// The segments that a symbol combines.
    pub(crate) fn range(&self, class: Class, symbol: &Symbol) -> Range<u64> {
        match symbol {
            Symbol::Source(depth) => {
                let number = self.streams[class].staged()[*depth];
                number..number + 1
            }
            Symbol::Repair(order) => order.range.clone(),
        }
    }

    pub(crate) fn encoder(&self, class: Class) -> &Encoder {
        self.streams[class].encoder()
    }

    /// Records that a symbol leaves by `path`, with the chance `loss` of not arriving.
    pub(crate) fn commit(
        &mut self,
        now: Time,
        class: Class,
        symbol: &Symbol,
        path: usize,
        loss: f32,
    ) -> Option<SymbolId> {
        let stream = &mut self.streams[class];
        let id = match symbol {
            Symbol::Source(depth) => stream.send_source(now, *depth, loss)?,
            Symbol::Repair(order) => stream.send_repair(now, &order.range, loss)?,
        };
        self.policies[class].handle_sent(stream, path, id, symbol.priority());
        Some(id)
    }

    /// No path takes more bulk for now: whatever has yet to be sent for the first time is a backlog.
    pub(crate) fn note_backlog(&mut self, now: Time) {
        let waiting = self.queues.backlog(Class::Bulk) > 0 || !self.streams[Class::Bulk].staged().is_empty();
        self.backlogged_since = waiting.then(|| self.backlogged_since.unwrap_or(now));
    }

    pub(crate) fn is_backlogged(&self) -> bool {
        self.backlogged_since.is_some()
    }

    pub(crate) fn has_lasting_backlog(&self, now: Time) -> bool {
        self.backlogged_since.is_some_and(|since| now - since >= LASTING_BACKLOG)
    }

    // What becomes of them.

    pub(crate) fn resolve(&mut self, class: Class, symbol: SymbolId, arrived: bool) {
        self.streams[class].resolve(symbol, arrived);
    }

    /// If the report shows a loss that coding has failed to mask, returns when that segment was cut.
    pub(crate) fn handle_report(
        &mut self,
        now: Time,
        class: Class,
        report: &Report,
        carrier: &Path,
    ) -> Result<Option<Time>, DropReason> {
        let took = self.streams[class].handle_report(now, report)?;
        if let (Class::Bulk, Some(took)) = (class, took) {
            self.delivery.record(now, took);
        }
        Ok(self.policies[class].handle_report(&self.streams[class], report, carrier))
    }

    /// When segments that have been repaired for as long as `deadline` are next given up.
    pub(crate) fn abandon_due(&self, deadline: Duration) -> Option<Time> {
        Class::ALL.into_iter().filter_map(|class| self.stream_abandon_due(class, deadline)).min()
    }

    /// No bulk is given up while the peer keeps confirming some, or getting the repairs that it waits for: the rest
    /// only waits its turn on a slowed link.
    fn stream_abandon_due(&self, class: Class, least: Duration) -> Option<Time> {
        // To give up an interactive chunk would let the next overtake the bulk that it was waiting for.
        if class == Class::Interactive && self.queues.awaited_bulk() > self.encoder(Class::Bulk).floor() {
            return None;
        }
        let cut_at = self.streams[class].oldest()?;
        let progress_at = self.delivery.at.max(self.streams[class].mended_at());
        let since = if class == Class::Bulk { cut_at.max(progress_at) } else { cut_at };
        Some(since + self.deadline(class, least))
    }

    pub(crate) fn abandon(&mut self, now: Time, deadline: Duration) {
        for class in [Class::Bulk, Class::Interactive] {
            if self.stream_abandon_due(class, deadline).is_some_and(|due| due <= now) {
                let deadline = self.deadline(class, deadline);
                let cut_by = now - (deadline - deadline / ABANDON_EARLY_DIVISOR);
                // Bulk never goes without the interactive segments that it may be waiting for.
                self.streams[..=class as usize].iter_mut().for_each(|stream| stream.abandon(cut_by));
            }
        }
    }

    /// Bulk that sat in a slowed link's queue has had no chance of a repair yet, and its flow's own would wait
    /// behind all that the flow has queued.
    fn deadline(&self, class: Class, least: Duration) -> Duration {
        match class {
            Class::Interactive => least,
            Class::Bulk => least.max((self.delivery.peak * DEADLINE_DELIVERIES).min(MAX_SOJOURN)),
        }
    }

    /// For each stream, the number below which all is given up, while the peer has yet to learn of it.
    pub(crate) fn abandoned_below(&self) -> [Option<u64>; 2] {
        self.streams.each_ref().map(Stream::abandoned_below)
    }

    /// Frees all that an idle session can spare.
    pub(crate) fn trim(&mut self, now: Time, drops: &mut DropCounts) {
        self.steering.trim(now);
        self.queues.trim(now, self.floors(), drops);
        self.streams.iter_mut().for_each(Stream::trim);
    }

    // Questions.

    pub(crate) fn pushed_at(&self) -> Option<Time> {
        self.pushed_at
    }

    /// When the oldest segment was cut that the peer has yet to confirm.
    pub(crate) fn oldest(&self) -> Option<Time> {
        self.streams.iter().filter_map(Stream::oldest).min()
    }

    /// Whether the peer has yet to confirm bulk of a young flow that is not steered.
    pub(crate) fn carries_slow_start(&self) -> bool {
        self.queues.slow_start_end() > self.streams[Class::Bulk].acknowledged()
    }

    /// Whether any packet or segment is held.
    pub(crate) fn holds_data(&self) -> bool {
        self.queued_bytes() > 0 || self.streams.iter().any(|stream| stream.oldest().is_some())
    }

    /// Whether the peer has yet to confirm something, sent or not.
    pub(crate) fn has_unconfirmed(&self) -> bool {
        self.queued_bytes() > 0 || self.streams.iter().any(Stream::outstanding)
    }

    /// Bulk segments that the peer has room for.
    pub(crate) fn bulk_credit(&self) -> u64 {
        self.streams[Class::Bulk].credit()
    }

    /// How long bulk segments have lately taken from being cut to being confirmed, at worst. That
    /// is the round trip that an inner flow sees, with the waits for slow paths and for repairs.
    pub(crate) fn delivery_time(&self) -> Duration {
        self.delivery.peak
    }

    pub(crate) fn queued_bytes(&self) -> usize {
        Class::ALL.into_iter().map(|class| self.queues.backlog(class)).sum()
    }

    /// How long the last bulk packet waited in its queue.
    pub(crate) fn sojourn(&self) -> Duration {
        self.queues.sojourn()
    }

    pub(crate) fn memory(&self) -> usize {
        self.steering.memory() + self.queues.memory() + self.streams.iter().map(Stream::memory).sum::<usize>()
    }

    pub(crate) fn count(&self, traffic: &mut Traffic) {
        traffic.tx_packets = self.packets;
        traffic.tx_bytes = self.bytes;
        traffic.tx_segments = self.streams.iter().map(|stream| stream.encoder().end()).sum();
        traffic.tx_repairs = self.streams.iter().map(Stream::repairs_sent).sum();
        traffic.tx_abandoned = self.streams.iter().map(Stream::abandoned).sum();
    }
}

/// A peak that fades.
#[derive(Clone, Copy, Debug, Default)]
struct DeliveryTime {
    peak: Duration,
    at: Time,
}

impl DeliveryTime {
    fn record(&mut self, now: Time, took: Duration) {
        let fade = (now - self.at).div_duration_f64(PEAK_FADE_TIME.max(took * PEAK_FADE_DELIVERIES)).min(1.0);
        self.peak = took + self.peak.saturating_sub(took).mul_f64(1.0 - fade);
        self.at = now;
    }
}

#[cfg(test)]
impl Sender {
    pub(crate) fn keep_bulk_limit(&mut self, highest: &mut u64) {
        self.streams[Class::Bulk].keep_limit(highest);
    }

    pub(crate) fn skip_to(&mut self, number: u64) {
        self.streams.iter_mut().for_each(|stream| stream.skip_to(number));
    }
}
