//! The sending of symbols: the paths are offered them in the schedule's order.

use std::ops::Range;
use std::time::Duration;

use super::{Batch, Context, feedback};
use crate::coding::{Encoder, MAX_SEGMENT};
use crate::session::paths::{Allowance, Path, SentFrame};
use crate::session::repair::Offer;
use crate::session::scheduler::ScheduledPath;
use crate::session::sender::Symbol;
use crate::session::timers::Timer;
use crate::session::wire::{
    Class, Frame, MIDDLE_OVERHEAD, PART_OVERHEAD, SYMBOL_HEADER, SYMBOL_OVERHEAD, SymbolHeader, Writer,
};
use crate::{Time, Transmit};

/// A path that was not worth using is measured again after this many round trips of a full datagram, of which that
/// takes a few, and within these bounds.
const EXPLORE_AGAIN_ROUNDS: u32 = 32;
const MIN_EXPLORE_AGAIN: Duration = Duration::from_secs(1);
const MAX_EXPLORE_AGAIN: Duration = Duration::from_secs(8);

/// Sends one datagram, by the path that gets it there first.
pub(super) fn send_interactive(cx: &mut Context, batch: &mut Batch) -> Option<Transmit> {
    let class = Class::Interactive;
    let now = batch.now();
    if !cx.sender.has_work(class) {
        return None;
    }
    // A slower path is only taken if the wait for a faster one would be longer than the difference.
    let mut faster_at: Option<Time> = None;
    for &scheduled in cx.plan.schedule().paths() {
        if scheduled.overflow || faster_at.is_some_and(|at| at - now <= scheduled.skew) {
            break;
        }
        match cx.paths[scheduled.index].request_send(now, class) {
            Allowance::Bytes(_) => {
                let from_head = ScheduledPath { send_ahead: 0, skew: Duration::ZERO, ..scheduled };
                return send_on(cx, batch, class, from_head, 1);
            }
            Allowance::NotBefore(at) => {
                cx.timers.expire_by(Timer::Pacing, at);
                faster_at.get_or_insert(at);
            }
            Allowance::WindowFull => {}
        }
    }
    None
}

pub(super) fn send_bulk(cx: &mut Context, batch: &mut Batch) -> Option<Transmit> {
    let now = batch.now();
    let paths = if cx.sender.has_work(Class::Bulk) { cx.plan.schedule().paths() } else { &[] };
    let lasting = cx.sender.has_lasting_backlog(now);
    // A path that is too slow or lossy for new segments still adds repairs of low priority to a block.
    let every_path = cx.sender.sends_low_priority();
    let worthwhile = |each: &ScheduledPath| each.worthwhile || every_path;
    for &scheduled in paths.iter().filter(|each| lasting || worthwhile(each) && !each.overflow) {
        if lasting {
            cx.paths.note_backlog(now, scheduled.index, cx.events);
        }
        let path = &mut cx.paths[scheduled.index];
        let transmit = match path.request_send(now, Class::Bulk) {
            Allowance::Bytes(bytes) if worthwhile(&scheduled) => {
                send_on(cx, batch, Class::Bulk, scheduled, bytes)
            }
            Allowance::Bytes(bytes) => explore(path, batch, bytes),
            Allowance::NotBefore(at) => {
                cx.timers.expire_by(Timer::Pacing, at);
                None
            }
            Allowance::WindowFull => None,
        };
        if transmit.is_some() {
            return transmit;
        }
    }
    cx.sender.note_backlog(now);
    None
}

/// Repairs of low priority follow the datagrams that earned them, outside window and pace.
pub(super) fn send_low_priority(cx: &mut Context, batch: &mut Batch) -> Option<Transmit> {
    for class in Class::ALL {
        let Some(at) = cx.sender.low_priority_path(class) else { continue };
        if let Some(route) = cx.paths[at].route().filter(|route| cx.paths[at].is_open() && !route.is_stream())
        {
            while !cx.paths[at].flight().is_full()
                && let Some(symbol) = cx.sender.next_low_priority(class, at)
                && add_symbol(cx, batch, class, at, &symbol) == Room::More
            {}
            if let Some(transmit) = batch.finish(route) {
                return Some(transmit);
            }
        }
        cx.sender.cancel_low_priority(class, at);
    }
    None
}

/// Adds symbols for one path until the batch holds `allowance` bytes or more.
fn send_on(
    cx: &mut Context,
    batch: &mut Batch,
    class: Class,
    scheduled: ScheduledPath,
    allowance: usize,
) -> Option<Transmit> {
    let path = &cx.paths[scheduled.index];
    let route = path.route()?;
    let offer = Offer {
        now: batch.now(),
        class,
        // Until the capacity is found there is taken to be some to spare. A wait for a repair would end
        // the inner flow's slow start, and it would then take many seconds to fill a long path.
        spare: scheduled.send_ahead == 0 && path.controller().in_startup(),
        rtt: cx.paths[cx.plan.schedule().best()?].delay().rtt(),
        ack_latency: cx.plan.ack_latency(),
        loss: path.random_loss(),
        slow_start: cx.sender.carries_slow_start(),
    };
    // Looking for repairs means a walk over the blocks, and sending a source makes none urgent.
    let mut repairs = true;
    while batch.bytes() < allowance
        && !cx.paths[scheduled.index].flight().is_full()
        && let Some(symbol) = cx.sender.next_symbol(offer, scheduled, repairs, cx.timers, cx.drops)
        && add_symbol(cx, batch, class, scheduled.index, &symbol) == Room::More
    {
        repairs = matches!(symbol, Symbol::Repair(_));
    }
    batch.finish(route)
}

/// Whether a batch can take another datagram.
#[derive(PartialEq, Eq)]
enum Room {
    More,
    Full,
}

/// A symbol whose datagram does not go with those in the batch is left for the next.
fn add_symbol(cx: &mut Context, batch: &mut Batch, class: Class, at: usize, symbol: &Symbol) -> Room {
    let now = batch.now();
    let path = &mut cx.paths[at];
    let range = cx.sender.range(class, symbol);
    let len = cx.sender.encoder(class).symbol_len(range.clone());
    let max_datagram = path.max_datagram();
    let split = len + SYMBOL_OVERHEAD > max_datagram;
    let first = batch.bytes() == 0;
    if !first && (split || symbol.priority() != batch.priority() || !batch.fits(len + SYMBOL_OVERHEAD)) {
        return Room::Full;
    }
    batch.set_priority(symbol.priority());
    if len >= cx.plan.segment_size() {
        path.note_full_segment(now);
    }
    let Some(id) = cx.sender.commit(now, class, symbol, at, path.random_loss() as f32) else {
        return Room::Full;
    };
    let header = SymbolHeader::new(class, &range, id.seed);
    let frame = SentFrame::Symbol(class, id);
    if split {
        add_split(path, batch, cx.sender.encoder(class), header, range, frame);
        return Room::Full;
    }
    let mut out = batch.frames(max_datagram);
    let room = out.room() - SYMBOL_HEADER - len;
    if first && room >= feedback::MIN_ROOM && path.feedback_welcome(now) {
        feedback::write(cx, now, at, room, &mut out);
    }
    header.write(&mut out);
    cx.sender.encoder(class).write_symbol(range, header.seed, out.reserve(len));
    let written = out.written();
    batch.seal(&mut cx.paths[at], written, Some(frame));
    Room::More
}

/// A segment that was cut for a larger MTU than this path's crosses it in two datagrams, or in three
/// if the path has turned out very narrow since. All but the last are of one size, as a batch must be.
fn add_split(
    path: &mut Path,
    batch: &mut Batch,
    encoder: &Encoder,
    header: SymbolHeader,
    range: Range<u64>,
    symbol: SentFrame,
) {
    let mut buffer = [0; SYMBOL_HEADER + MAX_SEGMENT];
    let mut whole = Writer::new(&mut buffer);
    header.write(&mut whole);
    encoder.write_symbol(range.clone(), header.seed, whole.reserve(encoder.symbol_len(range)));
    let len = whole.written();
    let in_two = len.div_ceil(2) + PART_OVERHEAD <= path.max_datagram();
    let (head, mut tail) =
        buffer[..len].split_at(if in_two { len.div_ceil(2) } else { path.max_datagram() - PART_OVERHEAD });
    batch.add(path, &Frame::Head(head), Some(SentFrame::Other));
    if !in_two {
        let middle;
        (middle, tail) = tail.split_at(path.max_datagram() - MIDDLE_OVERHEAD);
        batch.add(path, &Frame::Middle(middle), Some(SentFrame::Other));
    }
    batch.add(path, &Frame::Tail(tail), Some(symbol));
}

/// Measures with padding what a path could add, so that no packet has to wait for the result.
fn explore(path: &mut Path, batch: &mut Batch, allowance: usize) -> Option<Transmit> {
    let len = path.max_datagram();
    let round = path.delay().min_rtt() + path.controller().capacity().time_for(len as f64);
    let again = round.saturating_mul(EXPLORE_AGAIN_ROUNDS).clamp(MIN_EXPLORE_AGAIN, MAX_EXPLORE_AGAIN);
    path.measure_again(batch.now(), again);
    while !path.controller().filled_pipe()
        && batch.bytes() < allowance
        && batch.fits(len)
        && !path.flight().is_full()
    {
        batch.pad(path, len, SentFrame::Padding);
    }
    batch.finish(path.route()?)
}
