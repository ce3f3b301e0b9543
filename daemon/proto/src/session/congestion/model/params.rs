//! Every number of the default controller, with its reason. `docs/congestion.md` has the equations.

use std::time::Duration;

use crate::Rate;
use crate::session::congestion::DATAGRAM;

/// A share of a duration, taken in whole nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ratio(u32, u32);

impl Ratio {
    pub(super) fn of(self, span: Duration) -> Duration {
        span * self.0 / self.1
    }
}

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

// Startup

/// The first estimate is this many datagrams in a round trip: TCP's first window of ten, and its headers.
pub(super) const INITIAL_WINDOW: f64 = 12.0;
/// On a very short path that would be gigabits, which nothing has shown yet.
pub(super) const MAX_INITIAL_RATE: Rate = Rate::from_mbit(100.0);
/// An inner flow doubles each round trip, and may leave slow start for good if it meets a queue, so the
/// tunnel must stay ahead of it.
pub(super) const STARTUP_GAIN: f64 = 2.5;
/// The pace is this many times higher still, so that the flow's bursts pass as they are: spread out,
/// their acks would look to it like those of a full link.
pub(super) const STARTUP_BURST_GAIN: f64 = 2.0;
/// The window is no more than this, and this many times what has arrived: the first estimate is a guess, and
/// a slow link would take seconds to work off what that alone allows.
pub(super) const FIRST_FLIGHT: usize = 24 * DATAGRAM;
pub(super) const STARTUP_WINDOW_GROWTH: f64 = 2.0;
/// A queue under this many of the delay's variations does not end startup: an early end costs a jittery link seconds.
pub(super) const STARTUP_VARIATIONS: u32 = 4;
/// Nor does one while more than this share of what is sent is served: jitter delays datagrams, but keeps their rate.
pub(super) const SATURATED_BELOW: f64 = 0.75;
/// One of this share of a round trip always does, since a call waits in it.
pub(super) const MAX_STARTUP_NOISE: Ratio = Ratio(1, 2);

// The control law

/// The queue is steered to its target over this many round trips: twice the delay of the loop, which is
/// the least that does not ring.
pub(super) const CONVERGENCE_ROUNDS: f64 = 2.5;
/// And over this many targets at least, so that an empty queue adds no more than half to the rate.
pub(super) const CONVERGENCE_TARGETS: f64 = 2.0;
/// However long the queue, half the rate drains it soon enough, and keeps the samples coming.
pub(super) const MIN_GAIN: f64 = 0.5;
/// The window holds this much more than the estimate needs at the target, so that it does not bind while all is
/// well. No more, because what it holds is the queue that a call meets when the link slows.
pub(super) const WINDOW_GAIN: f64 = 1.1;
/// It has room for acks that are this many mean deviations late, which covers about nineteen in twenty.
pub(super) const WINDOW_DEVIATIONS: f64 = 2.0;
/// The weight of a sample in that mean: two round trips of acks, at eight in each.
pub(super) const ACK_LATENCY_WEIGHT: f64 = 1.0 / 16.0;
/// Enough for a loss to be followed by the acks that reveal it.
pub(super) const MIN_WINDOW: usize = 4 * DATAGRAM;
/// A few datagrams in a second: with fewer, a recovery would go unseen.
pub(super) const MIN_RATE: Rate = Rate::from_mbit(0.03);
/// Above any link, so that only a peer's false timestamps are cut off.
pub(super) const MAX_RATE: Rate = Rate::from_mbit(100_000.0);

// Sampling

/// Rates and the standing queue are measured over this share of a round trip: fresh enough to steer by.
pub(super) const SAMPLE_SPAN: Ratio = Ratio(3, 4);
/// Over less than this, the hosts' own timing would rule them.
pub(super) const MIN_SAMPLE_SPAN: Duration = ms(4);
/// The least round trip lags for many seconds when a path grows longer, so this share of the present one,
/// less the queue, stands in for it.
pub(super) const MIN_RTT_FLOOR: Ratio = Ratio(1, 2);
/// A sample needs this share of a span: shorter ones are mostly the spacing of single acks.
pub(super) const SHORTEST_SAMPLE: Ratio = Ratio(1, 2);
/// Datagrams that left within less time than they took to arrive get this share of a span in credit, so
/// that one stall of the link does not make up a whole sample.
pub(super) const SEND_SPAN_CREDIT: Ratio = Ratio(1, 2);
/// On a slow link a sample stretches to hold this many bytes, or one datagram more or less would rule it.
pub(super) const SAMPLE_BYTES: u64 = 6 * DATAGRAM as u64;
/// It stretches to this many spans at most, or a light flow's sample would be seconds old.
pub(super) const LONGEST_SAMPLE: u32 = 8;
/// Acks that come faster than this many in a span are merged, which bounds the work for each.
pub(super) const ACKS_PER_SPAN: u32 = 16;
/// The most acks kept: a span's worth, and as many again for a stretched sample.
pub(super) const MAX_ACKS: usize = 2 * ACKS_PER_SPAN as usize;

// The bandwidth estimate

/// A sender that uses less than this share of its allowance is app-limited. Pacing, acks in batches and
/// a lagging sample keep even a busy one a little under all of it.
pub(super) const APP_LIMITED_BELOW: f64 = 0.7;
/// A queue that holds fewer of our bytes than this is jitter, or no concern of a flow so light.
pub(super) const LEAST_QUEUED_BYTES: f64 = DATAGRAM as f64 / 2.0;
/// From this share of its target, the queue is taken to keep the bottleneck busy.
pub(super) const BUSY_QUEUE: f64 = 0.5;
/// During a drain probe it takes this many targets, since the pause leaves a gap in the sample.
pub(super) const BUSY_TARGETS_IN_DRAIN: u32 = 2;
/// A bottleneck may serve this much more than what arrives and what is lost at random add up to.
/// Beyond that, it is dropping.
pub(super) const PLAUSIBLE_SERVICE: f64 = 1.15;
/// A sample's weight for each span since the last: the estimate follows within half a span.
pub(super) const BANDWIDTH_WEIGHT_PER_SPAN: f64 = 2.0;
/// One sample alone never counts for more than all before it.
pub(super) const MAX_BANDWIDTH_WEIGHT: f64 = 0.5;
/// A bottleneck that serves within this share of what is sent only hands our own rate back.
pub(super) const ECHO_TOLERANCE: f64 = 0.15;
/// Such samples leave this share of the recent maximum, or a rival would talk the estimate down to nothing.
pub(super) const ECHO_FLOOR: f64 = 0.25;
/// The recent maximum fades over about this time: long enough to outlast the drain probes that find a rival.
pub(super) const RECENT_MAX_MEMORY: Duration = Duration::from_secs(12);
/// Only a cut to under this share can be the work of a stall. Smaller ones are ordinary noise.
pub(super) const DEEP_CUT: f64 = 0.75;
/// A cut begins to shorten the queue after this share of a span.
pub(super) const CUT_TAKES_EFFECT: Ratio = Ratio(1, 2);
/// The estimate stays within this factor of a rate limit, so that lifting the limit releases no burst.
pub(super) const ESTIMATE_OVER_LIMIT: f64 = 1.1;

// The queue and its target

/// The base delay is kept for this many routine drain probes, so that one which fails does not lose it.
pub(super) const BASE_DELAY_PROBES: u32 = 2;
/// A rival hides it for as long as it stays, so then it is kept for a minute.
pub(super) const BASE_DELAY_PROBES_WITH_RIVAL: u32 = 15;
/// The peak of the queue loses this share each round, so it tells of the last few epochs.
pub(super) const PEAK_DECAY: Ratio = Ratio(1, 16);
/// The part of the target that covers the hosts' own timing, in seconds.
pub(super) const TARGET_FIXED: f64 = 0.002;
/// The part that falls with the root of the rate, in seconds at `TARGET_REFERENCE_MBIT`. Flows that share a
/// queue see one delay, so the slower one is below its target and grows.
pub(super) const TARGET_SCALED: f64 = 0.006;
pub(super) const TARGET_REFERENCE_MBIT: f64 = 25.0;
/// Below this rate the datagrams' own time takes over from it.
pub(super) const TARGET_LEAST_MBIT: f64 = 3.0;
/// One datagram is on the wire, and half of one waits behind it.
pub(super) const TARGET_DATAGRAMS: f64 = 1.5;
/// The size of a datagram is the largest of late, and keeps this share with each ack of smaller ones.
pub(super) const DATAGRAM_SIZE_KEPT: f64 = 0.97;
/// In a buffer known to be shallow the target stays under this share, which leaves room for a batch.
pub(super) const SHALLOW_BUFFER_SHARE: f64 = 0.7;
/// But it keeps the time of two datagrams, which is all that lets the slower of two flows grow there.
pub(super) const LEAST_TARGET: Ratio = Ratio(2, 1);
/// A buffer of fewer targets than this is shallow: it leaves a loss-based flow beside us less room than we take.
pub(super) const SHALLOW_TARGETS: u32 = 2;
/// The nearer it comes to that, the less it lowers the target, by this power. A step there would leave a slow flow,
/// to which the buffer is shallow, with a lower target than a fast one beside it.
pub(super) const SHALLOW_FADE: i32 = 3;
/// A loss is put down to an overflow only if the queue is above this share of the target, which ours is not.
pub(super) const OVERFLOWING_QUEUE: Ratio = Ratio(5, 4);
/// And only if this many in a row are, this many round trips apart, so that one overshoot counts once.
pub(super) const OVERFLOWS: u32 = 3;
pub(super) const OVERFLOW_ROUNDS: u32 = 2;
/// A buffer's depth is trusted for this long, and must then be shown again: the bottleneck may have moved.
pub(super) const SHALLOW_BUFFER_MEMORY: Duration = Duration::from_secs(10);
/// From then on it is taken to grow by this factor in each such interval. To forget it at once would overflow
/// a buffer that has stayed the same by far more.
pub(super) const DEEPENING: f64 = 1.1;
pub(super) const DEEPENING_INTERVAL: Duration = Duration::from_secs(1);
/// Loss above this share that a probe does not end may still be an overflow, which others keep up. Few links
/// lose as much by themselves.
pub(super) const HEAVY_LOSS: f64 = 0.1;
/// It is, if the probe leaves this share of the queue's peak. It would have drained a queue of ours alone.
pub(super) const NEAR_PEAK: f64 = 0.6;
/// A buffer shorter than this is lost in the noise, or is a policer.
pub(super) const LEAST_BUFFER: Duration = Duration::from_micros(2500);

// Jitter

/// The delay's variation is averaged over this many rounds, so that one stall counts for little.
pub(super) const VARIATION_ROUNDS: u32 = 8;
/// Datagrams of unequal size vary by themselves, which explains up to this share.
pub(super) const VARIATION_FROM_SIZE: Ratio = Ratio(1, 2);
/// Any busy queue varies by up to this share of its target, and the target covers that.
pub(super) const USUAL_VARIATION: Ratio = Ratio(1, 3);
/// The allowance for jitter adds to a call's delay, so it ends at this share of the round trip. The queue only has to last until we
/// hear that the link has sped up.
pub(super) const MAX_JITTER: Ratio = Ratio(2, 3);
/// The estimate moves by this share in a round on any link that is shared.
pub(super) const USUAL_VOLATILITY: f64 = 0.04;
/// A round's weight in that mean, which so remembers a few seconds.
pub(super) const VOLATILITY_WEIGHT: f64 = 1.0 / 16.0;
/// The allowance is this many round trips for each share of the rest. A swing lasts several rounds, and the
/// estimate shows less than all of it.
pub(super) const VOLATILITY_GAIN: f64 = 8.0;
/// Rates are measured over this many variations, so that jitter moves them by a fifth at most.
pub(super) const SPAN_VARIATIONS: u32 = 5;
/// But over no longer than this, in which a cellular link's rate itself changes.
pub(super) const MAX_JITTER_SPAN: Duration = ms(100);
/// The estimate falls this many times more slowly for each target of unusual variation, up to the limit. There it
/// takes two spans, which outlasts most of a radio's dips.
pub(super) const DAMPING_SLOPE: f64 = 6.0;
pub(super) const MAX_DAMPING: f64 = 4.0;
/// From this share of the target, variation can be the sign of a delay that is no queue. Pacing in batches makes less.
pub(super) const NOISY_FROM: Ratio = Ratio(1, 10);
/// That delay can be this many variations: the faster the datagrams follow each other, the less of it shows.
pub(super) const NOISE_VARIATIONS: u32 = 8;
/// The link is under load again this share of a span after a pause.
pub(super) const REFILLED_AFTER: Ratio = Ratio(5, 4);

// Stalls of this host

/// The time by which they have outlasted the usual queue fades over this long.
pub(super) const STALL_MEMORY: Duration = Duration::from_secs(1);
/// The queue is longer by this share of that time, so that the link stays busy through the next one.
pub(super) const STALL_RESERVE: f64 = 0.2;
/// With the target, this much outlasts most of a hypervisor's slices. More would only delay a call.
pub(super) const MAX_STALL_RESERVE: Duration = ms(7);
/// From this reserve up the host counts as stalling: a single slice that it loses gives as much.
pub(super) const STALLING_RESERVE: Duration = ms(1);
/// Stalls make any delay vary, so a rival's queue can pass for a jitter floor. Each overflow leaves this share of it.
pub(super) const FLOOR_KEPT_WHEN_STALLING: Ratio = Ratio(1, 2);
/// A stall is made up for as far as refills the queue to its target, and only to this share of it in a buffer that
/// another flow keeps overflowing.
pub(super) const CROWDED_CATCH_UP: Ratio = Ratio(1, 10);

// Growth

/// A round in which the queue reaches this share of its target has found the capacity.
pub(super) const FULL_QUEUE: f64 = 0.75;
/// The extra gain starts so small that a false start adds a fraction of a millisecond to the queue.
pub(super) const MIN_EXTRA_GAIN: f64 = 0.015;
/// It is multiplied by this in each round without a queue, so any rise is found in a logarithm of rounds.
pub(super) const EXTRA_GAIN_GROWTH: f64 = 2.0;
/// It ends at slow start's doubling.
pub(super) const MAX_EXTRA_GAIN: f64 = 1.0;
/// It starts at this share of what is missing to the recent maximum, if that is more: a dip often ends.
pub(super) const REGAIN_SHARE: f64 = 0.25;

// The jitter probe

/// Rounds between probes: at first, enough to use what the last one found.
pub(super) const MIN_JITTER_PROBE_INTERVAL: u32 = 2;
/// A probe that meets a real queue adds to it, so each such one makes the next this many times rarer.
pub(super) const JITTER_PROBE_BACKOFF: u32 = 4;
/// In the end under 5% of the time has the longer queue, which leaves a call's 95th percentile alone.
pub(super) const MAX_JITTER_PROBE_INTERVAL: u32 = 64;
/// Its extra gain. A real queue then grows by a fifth of a round trip, which shows through the noise.
pub(super) const JITTER_PROBE_GAIN: f64 = 0.2;
/// It is multiplied by this after each probe that finds room, up to the second figure.
pub(super) const JITTER_PROBE_GROWTH: f64 = 2.0;
pub(super) const MAX_JITTER_PROBE_GAIN: f64 = 0.8;
/// Startup is a probe too: a round's delay was no queue if the next gets this many times its rate through.
pub(super) const OUTGROWN: f64 = 1.25;
/// It is judged after this many rounds: one to send, one to be acked, and one for the standing delay.
pub(super) const JITTER_PROBE_ROUNDS: u32 = 3;
/// The link had room if this share of the extra came through, and the queue took less than this share of it,
/// besides its usual variation.
pub(super) const JITTER_PROBE_SHOWN: f64 = 0.5;

// The drain probe

/// A queue on target is drained this often, which keeps the base delay fresh for a percent of the time.
pub(super) const DRAIN_INTERVAL: Duration = Duration::from_secs(4);
/// On a long path it takes this many round trips to settle again.
pub(super) const DRAIN_INTERVAL_ROUNDS: u32 = 16;
/// The first probes come this many times sooner, as there is most to learn then.
pub(super) const EARLY_DRAINS: [u32; 2] = [4, 2];
/// A queue of this many targets is suspect. Flows of our own kind stay below that.
pub(super) const SUSPECT_TARGETS: f64 = 1.6;
/// A queue of fewer datagrams than this is never suspect: two flows make one between them.
pub(super) const SUSPECT_DATAGRAMS: u32 = 2;
/// It is probed once it has stood this long, in which the control law would have drained one of ours.
pub(super) const SUSPECT_ROUNDS: u32 = 3;
/// Each of those rounds is longer by this many times the allowance for jitter: on a link that swings, a long queue
/// is mostly a dip, and a pause would only delay a call.
pub(super) const SUSPECT_JITTERS: u32 = 3;
pub(super) const MIN_SUSPECT_TIME: Duration = ms(60);
/// A shorter queue is probed once yielding to it has left only this share of the bandwidth.
pub(super) const COSTLY_YIELD: f64 = 0.6;
/// A queue under this share of the target is as good as empty, and needs no probe.
pub(super) const EMPTY_QUEUE: Ratio = Ratio(1, 4);
/// A pause lasts this share of the queue: longer than it, to find out whether the base delay has fallen.
pub(super) const PAUSE_OF_QUEUE: Ratio = Ratio(7, 5);
/// In a shared queue it is longer by this share, up to the target. A flow with half of the link then empties the
/// queue, so a latecomer cannot keep more than that by taking the others' queue for base delay.
pub(super) const SHARED_PAUSE_OF_QUEUE: Ratio = Ratio(4, 5);
/// A queue is shared if a pause leaves this share of the target, and is taken to be for this many routine probes.
pub(super) const SHARED_RESIDUAL: Ratio = Ratio(1, 16);
pub(super) const SHARED_PROBES: u32 = 4;
/// A routine pause that leaves a queue doubles the next, up to this many times: with eight tunnels in one queue,
/// each must pause eight times as long to see its base delay.
pub(super) const MAX_PAUSE_DOUBLINGS: u32 = 3;
/// A call waits through a pause, so it ends here, or after as many targets on a slow link. A longer queue is
/// judged by how much of the pause it loses.
pub(super) const MAX_PAUSE: Duration = ms(100);
pub(super) const MAX_PAUSE_TARGETS: u32 = 2;
/// The delay after it is the least over this share of a round trip, so that jitter does not add to it.
pub(super) const AFTER_PAUSE: Ratio = Ratio(1, 4);
/// A base delay that fell by this share of the target may have further to fall than one pause can show.
pub(super) const BASE_FELL: Ratio = Ratio(1, 16);
/// The next pause is longer by this many times the fall, so that any fall is found in a logarithm of pauses.
pub(super) const BASE_FELL_GROWTH: u32 = 2;
/// The next probe then comes as soon as the queue is back at this share of the target.
pub(super) const REFILLED_QUEUE: Ratio = Ratio(3, 4);
/// The queue is ours if it loses this share of the pause. A rival with an even share would leave half.
pub(super) const DRAINED_SHARE: f64 = 0.6;
/// The datagram on the wire blurs the result, by up to this share of the queue.
pub(super) const WIRE_BLUR: Ratio = Ratio(1, 3);
/// Jitter blurs it by up to this share of the pause. With more, any rival's queue would pass for ours.
pub(super) const JITTER_BLUR: f64 = 0.1;
/// A delay that moves by less than this share of the pause is no queue.
pub(super) const UNMOVED_SHARE: f64 = 0.05;
/// Nor is one that two probes leave the same to within this share, and a datagram's time. A rival's is never so still.
pub(super) const SAME_RESIDUAL: Ratio = Ratio(1, 32);
/// On a fast link that time counts as this much, which the hosts' own timing blurs.
pub(super) const TIMING_BLUR: Duration = Duration::from_micros(200);
/// A new route brings at least this share of its delay at once. A queue has to grow.
pub(super) const JUMP_OF_RESIDUAL: Ratio = Ratio(1, 2);
/// Less than this many datagrams' time repeats by itself, being the probe's own first datagrams.
pub(super) const LEAST_RESIDUAL_DATAGRAMS: u32 = 3;

// Loss

/// An epoch lasts a round trip and this long, and has this many datagrams: enough to tell 1% from 5%.
pub(super) const EPOCH_TIME: Duration = ms(30);
pub(super) const EPOCH_DATAGRAMS: f64 = 100.0;
/// On a slow link, fewer must do after this long.
pub(super) const SLOW_EPOCH_TIME: Duration = Duration::from_secs(1);
pub(super) const SLOW_EPOCH_DATAGRAMS: f64 = 25.0;
/// An epoch without loss may end with as few as this, if that is all that a waiting decision needs.
pub(super) const SHORT_EPOCH_DATAGRAMS: f64 = 8.0;
/// A flow that is app-limited on the whole still meets a limit, if it sends this share of its bytes in bursts.
pub(super) const BURSTY_SHARE: f64 = 0.5;
/// Two shares of loss differ if they are this many standard deviations apart: one false alarm in forty.
pub(super) const LOSS_DEVIATIONS: f64 = 2.0;
/// No share of loss is taken for more than this, since rates are divided by the rest.
pub(super) const MAX_LOSS: f64 = 0.95;
/// Until a probe, a path counts as having lost nothing in this many epochs, and of this many datagrams at least.
/// Beside a shorter record, even heavy loss would pass for chance if it came in long runs, as an overflow's does.
pub(super) const PRESUMED_CLEAN_EPOCHS: f64 = 2.0;
pub(super) const PRESUMED_CLEAN: f64 = PRESUMED_CLEAN_EPOCHS * EPOCH_DATAGRAMS;
/// The recent loss keeps this share with each epoch, and so covers about five.
pub(super) const RECENT_LOSS_KEPT: f64 = 0.8;
/// The random loss keeps this share with each epoch that moves it, and so covers about ten.
pub(super) const RANDOM_LOSS_KEPT: f64 = 0.9;
/// Loss this far above the random share is suspect. Less costs less than a probe would.
pub(super) const SUSPECT_LOSS: f64 = 0.008;
/// From this far above it, growth stops until a probe has been made. A probe that takes so much away is no fluke.
pub(super) const ALARMING_LOSS: f64 = 0.04;
/// Startup ends when the loss rises by this much from one epoch to the next: a buffer has overflowed.
pub(super) const LOSS_JUMP: f64 = 0.05;
/// It also ends at this much loss, which is more than a working link plausibly has.
pub(super) const IMPLAUSIBLE_LOSS: f64 = 0.4;
/// Loss is repaired as random up to this share without a probe. Were it congestion, repairs for more would
/// feed on themselves.
pub(super) const UNPROBED_LOSS: f64 = 0.3;
/// Or up to this factor above what a probe has shown, since loss wanders.
pub(super) const PROBED_LOSS_MARGIN: f64 = 1.25;
/// Loss tells nothing of the link while a datagram waits this many targets: the buffer may be overflowing.
pub(super) const OVERFLOW_TARGETS: u32 = 2;

// The loss probe

/// Suspect epochs in a row that call for a probe. A fade or a burst is over sooner.
pub(super) const SUSPECT_EPOCHS: usize = 3;
/// Epochs kept: the suspects, and two from before them to compare with.
pub(super) const KEPT_EPOCHS: usize = SUSPECT_EPOCHS + 2;
/// A probe sends this share of what got through, which a policer would pass whole.
pub(super) const PROBE_OF_DELIVERED: f64 = 0.95;
/// And no more than this share of what was sent, so that it differs clearly from before.
pub(super) const PROBE_OF_SENT: f64 = 0.87;
/// Loss in bursts has gone once this many bursts should have been seen: chance explains that under 1% of the time.
pub(super) const MISSING_BURSTS: f64 = 5.0;
/// A loss that ends in mid-epoch takes this many times as long to show it, since such a run could start anywhere.
pub(super) const CLEAN_RUN_MARGIN: f64 = 1.5;
/// A probe costs throughput, so it waits for that for this many epochs at most.
pub(super) const MAX_PROBE_EPOCHS: usize = 6;
/// New loss above this share must stay through a second, slower probe: a policer's refilled bucket can make the
/// first too fast, and to take its drops for random would flood it for good.
pub(super) const DOUBTFUL_LOSS: f64 = 0.2;
/// Random loss above this share is worth probing again, in case a verdict was wrong.
pub(super) const REPROBE_LOSS: f64 = 0.03;
/// That happens seldom enough to cost under 1%.
pub(super) const REPROBE_INTERVAL: Duration = Duration::from_secs(15);
pub(super) const REPROBE_ROUNDS: u32 = 100;

// The rate limit

/// A limit starts at this share of what got through, which leaves a loss-based flow room to grow.
pub(super) const LIMIT_OF_DELIVERED: f64 = 0.97;
/// It rises by this share in the first clean epoch, so that it stays near the policer's rate for several.
pub(super) const MIN_LIMIT_STEP: f64 = 0.002;
/// Each step is this many times the last, so that a limit which has gone is left behind within seconds.
pub(super) const LIMIT_STEP_GROWTH: f64 = 1.5;
/// The largest step, which is BBR's probe: an overshoot loses a fifth of one epoch.
pub(super) const MAX_LIMIT_STEP: f64 = 0.25;
/// A policer's limit is found again to within this share. One that moves further belongs to a link that changes.
pub(super) const USUAL_LIMIT_MOVE: f64 = 0.05;
/// Its first step is then this share of the rest of the move, since the link may go back as soon as it came.
pub(super) const STEP_OF_LIMIT_MOVE: f64 = 0.5;
/// The move is the furthest from this many limits before it. On such a link, two in a row are often alike by chance.
pub(super) const KEPT_LIMITS: usize = 4;
/// Once the step is above this, the limit has moved or has gone four epochs without loss, and a queue may take over from it.
pub(super) const RELEASED_LIMIT_STEP: f64 = MIN_LIMIT_STEP * 5.0;
/// A limit within this factor of its start is still under what got through, so its rise cannot explain a loss.
pub(super) const HARDLY_RISEN: f64 = 1.02;
/// Loss with this share of the best delivery is the old limit met again. With less, the link has changed.
pub(super) const SAME_LIMIT: f64 = 0.9;

// Competitive mode

/// It first lasts this long, so that a mistake is cheap.
pub(super) const FIRST_COMPETITION: Duration = Duration::from_secs(1);
/// Each time that the rival is found again it lasts this many times longer, up to the routine between probes.
pub(super) const COMPETITION_GROWTH: u32 = 2;
pub(super) const LONGEST_COMPETITION: Duration = DRAIN_INTERVAL;
/// On a long path Cubic needs this many round trips to act at all.
pub(super) const MIN_COMPETITION_ROUNDS: u32 = 8;
/// A rival that seems to have gone is remembered for this long: one cycle of Cubic in a deep buffer.
pub(super) const RIVAL_MEMORY: Duration = Duration::from_secs(12);
/// A buffer may be full for this many round trips after a drop: as long as two drain probes take.
pub(super) const DROPPING_ROUNDS: u32 = 5;
/// The first window is for the rate from before we yielded, but no more than this many times the present one.
pub(super) const MAX_RECLAIM: f64 = 3.0;
/// And it is this share of that, as if the flow had been Cubic all along and had just backed off.
pub(super) const FIRST_WINDOW_SHARE: f64 = 0.7;
/// The pace runs ahead of the window by this much, so that the window is what binds.
pub(super) const CUBIC_PACING_GAIN: f64 = 1.25;
/// The backoff. RFC 9438 has 0.7, but a paced flow meets fewer of a full queue's drops than its bursty rival
/// does, and would take twice the rival's share.
pub(super) const CUBIC_BETA: f64 = 0.6;
/// Reno's growth in a round trip, lowered from the RFC's 0.53 for the same reason.
pub(super) const CUBIC_ALPHA: f64 = 0.35;
/// A round trip's losses are congestion from this many standard deviations above the random number.
pub(super) const CUBIC_LOSS_DEVIATIONS: f64 = 2.5;
