//! The time to decode a lossy stream, by loss rate and by the number of segments that are open.

use std::hint::black_box;
use std::ops::Range;
use std::time::Instant;

use ctcp_proto::coding::{Decoder, Encoder, Kernel, Ready};

use crate::{FULL, Random, encoder_of, median, nanoseconds};

const SEGMENTS: u64 = 1 << 16;
const LOSS_PERCENT: [u64; 4] = [0, 1, 5, 20];
/// How many symbols one read from the socket brings.
const BATCH: usize = 32;

struct Symbol {
    range: Range<u64>,
    seed: u16,
    payload: Vec<u8>,
}

/// Blocks whose first repair follows at once, and the rest only when `window` segments are open, as if
/// on feedback. So nearly every lossy block has a row waiting.
#[derive(Clone, Copy)]
struct Shape {
    blksize: u64,
    window: u64,
}

pub fn run() {
    let encoder = encoder_of(Kernel::best(), SEGMENTS, FULL);
    println!("\nNanoseconds (and passes) to decode each segment of {FULL} bytes\n");
    print!("{:>8}{:>8}", "blksize", "window");
    LOSS_PERCENT.iter().for_each(|loss| print!("{:>16}", format!("{loss}% loss")));
    for (blksize, window) in [(32, 32), (32, 256), (32, 2048), (32, 16384), (128, 2048), (256, 2048)] {
        print!("\n{blksize:>8}{window:>8}");
        for loss in LOSS_PERCENT {
            let shape = Shape { blksize, window };
            let (time, passes) = measure(&arrivals(&encoder, shape, loss), shape);
            print!("{:>16}", format!("{time:.0} ({passes:.2})"));
        }
    }
    println!("\n\nNanoseconds to list the unseen segments of a window\n");
    for window in [256, 2048, 16384] {
        print!("{window:>16}");
        LOSS_PERCENT.iter().for_each(|&loss| print!("{:>16.0}", list_unseen(window, loss)));
        println!();
    }
}

/// The first segment is always lost, or a loss-free window would not be open.
fn list_unseen(window: u64, loss: u64) -> f64 {
    let (mut decoder, mut random) = (Decoder::new(), Random::new());
    for number in (1..window).filter(|_| random.below(100) >= loss) {
        decoder.insert(number..number + 1, 0, &[0]);
    }
    nanoseconds(|_| {
        for run in black_box(&decoder).unseen() {
            black_box(run);
        }
    })
}

/// What gets through, of a sender that repairs until every block is decoded.
fn arrivals(encoder: &Encoder, Shape { blksize, window }: Shape, loss: u64) -> Vec<Symbol> {
    let (mut arrivals, mut random, mut decoder) = (Vec::new(), Random::new(), Decoder::new());
    let mut send = |decoder: &mut Decoder, range: Range<u64>| {
        if random.below(100) >= loss {
            let (seed, mut payload) = (arrivals.len() as u16, vec![0; FULL]);
            encoder.write_symbol(range.clone(), seed, &mut payload);
            decoder.insert(range.clone(), seed, &payload);
            arrivals.push(Symbol { range, seed, payload });
        }
    };
    for start in (0..SEGMENTS + window - blksize).step_by(blksize as usize) {
        if start < SEGMENTS {
            (start..start + blksize).for_each(|number| send(&mut decoder, number..number + 1));
            if (start..start + blksize).filter(|&number| decoder.segment(number).is_none()).count() > 1 {
                send(&mut decoder, start..start + blksize);
            }
        }
        if let Some(oldest) = (start + blksize).checked_sub(window) {
            while decoder.floor() < oldest + blksize {
                send(&mut decoder, oldest..oldest + blksize);
            }
            while let Some(Ready { number, .. }) = decoder.pop_ready() {
                assert_eq!(decoder.segment(number), Some(encoder.segment(number)));
            }
            decoder.release(oldest + blksize);
        }
    }
    arrivals
}

/// Nanoseconds and passes for each segment, while the whole window is held, with or without loss.
fn measure(arrivals: &[Symbol], Shape { blksize, window }: Shape) -> (f64, f64) {
    let mut decoder = Decoder::new();
    let mut received = vec![[0; FULL]; BATCH];
    let mut round = |offset: u64| {
        let mut elapsed = 0;
        for batch in arrivals.chunks(BATCH) {
            // A real payload has just been decrypted, so it is in cache.
            received.iter_mut().zip(batch).for_each(|(copy, symbol)| copy.copy_from_slice(&symbol.payload));
            let start = Instant::now();
            for (Symbol { range, seed, .. }, payload) in batch.iter().zip(&received) {
                decoder.insert(offset + range.start..offset + range.end, *seed, payload);
                while let Some(ready) = decoder.pop_ready() {
                    black_box(decoder.segment(ready.number));
                }
            }
            decoder.release(decoder.floor().min(decoder.end().saturating_sub(window)) / blksize * blksize);
            elapsed += start.elapsed().as_nanos();
        }
        assert_eq!(decoder.floor(), offset + SEGMENTS);
        elapsed as f64 / SEGMENTS as f64
    };
    let time = median((0..5).map(|index| round(index * SEGMENTS)).collect());
    (time, decoder.work() as f64 / decoder.floor() as f64)
}
