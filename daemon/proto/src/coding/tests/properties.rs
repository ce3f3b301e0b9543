//! Seeded random traffic, honest and not.

use super::*;

/// Symbols for `all` as a block, prefix, banded, sliding or arbitrary sender would choose them, after a
/// link that loses, repeats and reorders.
fn traffic(random: &mut Random, all: Range<u64>, widest: u64) -> Vec<(Range<u64>, u16)> {
    let (count, width, scheme) = (all.end - all.start, 2 + random.below(widest - 1), random.below(5));
    let (loss, repair, delay) =
        (random.below(60), random.below(100), 1 + random.below(3) * random.below(count));
    let mut arrivals = Vec::new();
    for next in 0..count {
        let block = next / width * width;
        let anywhere = random.below(count);
        let range = match scheme {
            0 => block..block + width,
            1 => block..next + 1,
            2 => next..(next + 1 + width / 4).min(block + width),
            3 => (next + 1).saturating_sub(width)..next + 1,
            _ => anywhere..anywhere + 1 + random.below(width),
        };
        let repair = (random.below(100) < repair).then_some(range);
        for range in repair.into_iter().chain(std::iter::once(next..next + 1)) {
            let symbol =
                (all.start + range.start..all.start + range.end.min(count), random.below(1 << 16) as u16);
            let copies = if random.below(100) < loss { 0 } else { 1 + random.below(20) / 19 };
            arrivals.extend((0..copies).map(|_| (next + random.below(delay), symbol.clone())));
        }
    }
    arrivals.sort_by_key(|(time, _)| *time);
    arrivals.into_iter().map(|(_, symbol)| symbol).collect()
}

#[test]
fn the_decoder_agrees_with_dense_elimination_after_every_symbol() {
    const COUNT: usize = 48;
    let (mut delivered, mut late) = (0, 0);
    for case in 0..400 {
        let random = &mut Random(case);
        let (mut link, mut matrix) = (Link::mixed(random, COUNT as u64), Matrix::new(COUNT));
        let (first, mut was_behind) = (link.encoder.floor(), false);
        for (range, seed) in traffic(random, first..link.encoder.end(), 32) {
            let (offset, span) = ((range.start - first) as usize, range.clone().count());
            let mut row = vec![0; COUNT];
            row[offset..][..span].copy_from_slice(&coefficients(seed, span)[..span]);
            assert_eq!(
                link.send_seeded(range, seed) == Outcome::Innovative,
                matrix.insert(row),
                "case {case}"
            );
            let free =
                (first..link.decoder.end()).filter(|number| matrix.0[(number - first) as usize].is_none());
            assert_eq!(link.unseen(), free.collect::<Vec<_>>(), "case {case}");
            let is_behind = link.delivered.len() < matrix.determined();
            late += usize::from(is_behind && !was_behind);
            was_behind = is_behind;
        }
        delivered += link.delivered.len();
    }
    // Only a chance cancellation, one time in 255, determines a segment without the decoder noticing.
    assert!(late * 255 < delivered, "{late} of {delivered} segments came out late");
}

#[test]
fn every_segment_is_delivered_or_counted_as_abandoned() {
    for case in 0..60 {
        let random = &mut Random(case);
        let mut link = Link::mixed(random, 900);
        let (all, mut abandoned) = (link.encoder.floor()..link.encoder.end(), 0);
        for (range, seed) in traffic(random, all.clone(), MAX_SPAN as u64) {
            link.send_seeded(range.clone(), seed);
            match random.below(200) {
                0 => abandoned += link.decoder.abandon(range.end.saturating_sub(random.below(400))),
                1 => link.decoder.release(range.start),
                2 => link.decoder.trim(),
                _ => {}
            }
        }
        link.send(all.end - 1..all.end);
        link.send_sources(link.unseen());
        assert_eq!(link.decoder.floor(), all.end, "case {case}: the unseen segments were not enough");
        assert_eq!(link.delivered.len() as u64 + abandoned, 900, "case {case}");
        link.decoder.release(u64::MAX);
        link.encoder.release(u64::MAX);
        link.decoder.trim();
        link.encoder.trim();
        assert_eq!((link.encoder.memory(), link.decoder.memory() / 64), (0, 0), "case {case}");
    }
}

#[test]
fn arbitrary_symbols_keep_the_decoder_consistent_and_bounded() {
    let payload = [0x5a; MAX_SEGMENT + 2];
    for case in 0..40 {
        let (random, mut decoder, mut delivered) = (&mut Random(case), Decoder::new(), BTreeSet::new());
        decoder.abandon([0, 1 << 40, u64::MAX - 2000][case as usize % 3]);
        decoder.release(u64::MAX);
        for _ in 0..2000 {
            let reach = if random.below(300) == 0 { 2 * MAX_WINDOW } else { 400 };
            let start = decoder.floor().saturating_add(random.below(reach)).saturating_sub(30);
            let longest = [3, 10, MAX_SPAN as u64 + 9][random.below(3) as usize];
            let range = start..start.wrapping_add(random.below(longest));
            match random.below(400) {
                0 => drop(decoder.abandon(start)),
                1..4 => decoder.release(start),
                _ => {
                    let len = random.below(payload.len() as u64) as usize;
                    decoder.insert(range, random.below(3) as u16, &payload[..len]);
                }
            }
            while let Some(ready) = decoder.pop_ready() {
                assert!(decoder.segment(ready.number).is_some() && delivered.insert(ready.number));
            }
            assert!(decoder.base() <= decoder.floor() && decoder.floor() <= decoder.end());
            assert!(decoder.end() == decoder.floor() || decoder.end() - decoder.base() <= MAX_WINDOW);
        }
        assert!(decoder.unseen().flatten().all(|number| !delivered.contains(&number)), "case {case}");
        decoder.abandon(u64::MAX);
        decoder.release(u64::MAX);
        decoder.trim();
        assert!(decoder.memory() < 64, "case {case}");
    }
}
