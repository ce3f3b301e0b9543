//! One behaviour at a time.

use super::*;
use crate::coding::pool::MAX_SPARE;

#[test]
fn the_repair_in_the_documentation_holds() {
    let mut encoder = Encoder::starting_at(1000);
    for segment in ["coded", "TCP", "link"] {
        encoder.push(|room| {
            room[..segment.len()].copy_from_slice(segment.as_bytes());
            segment.len()
        });
    }
    let mut out = [0xff; 6];
    assert_eq!(encoder.write_symbol(1000..1003, 1, &mut out), 5);
    assert_eq!(out, [0xfe, 0x71, 0xdd, 0x51, 0x62, 0xff]);
}

#[test]
fn intact_sources_cost_no_coding() {
    let mut link = Link::of(1000);
    link.send_sources(0..1000);
    assert_eq!((link.decoder.floor(), link.decoder.work()), (1000, 0));
}

#[test]
fn a_block_decodes_from_repairs_alone() {
    let mut link = Link::of(MAX_SPAN);
    for lacking in (0..MAX_SPAN).rev() {
        assert_eq!(link.send(0..MAX_SPAN as u64), Outcome::Innovative);
        assert_eq!(link.unseen().len(), lacking);
    }
    assert_eq!(link.delivered.len(), MAX_SPAN);
}

#[test]
fn a_source_that_arrives_late_for_a_pivot_frees_its_row_for_another_hole() {
    let mut link = Link::of(8);
    link.send_sources([0, 1, 3, 4, 6, 7]);
    link.send(0..8);
    assert_eq!(link.unseen(), [5]);
    assert_eq!(link.send(2..3), Outcome::Innovative);
    assert_eq!(link.decoder.floor(), 8);
}

#[test]
fn a_prefix_decodes_even_if_a_wider_repair_came_first() {
    let mut link = Link::of(8);
    for range in [0..8, 0..2, 0..2] {
        link.send(range);
    }
    assert_eq!(link.delivered, [0, 1].into());
    assert_eq!(link.unseen(), [3, 4, 5, 6, 7]);
}

#[test]
fn a_hole_does_not_hold_up_a_later_block() {
    let mut link = Link::of(8);
    link.send_sources([1, 2, 3, 4, 6, 7]);
    link.send(4..8);
    assert!(link.delivered.contains(&5));
    assert_eq!(link.decoder.floor(), 0);
}

#[test]
fn a_repair_that_needs_a_segment_that_is_gone_is_useless() {
    let mut link = Link::of(8);
    link.send_sources([0, 2, 3, 4, 5, 6]);
    assert_eq!(link.decoder.abandon(2), 1);
    assert_eq!(link.send(1..2), Outcome::Useless);
    assert_eq!(link.send(0..8), Outcome::Useless);
    link.decoder.release(3);
    assert_eq!(link.send(2..8), Outcome::Useless);
    assert_eq!(link.send(3..8), Outcome::Innovative);
    assert_eq!(link.decoder.floor(), 8);
}

#[test]
fn abandoning_far_ahead_keeps_what_was_decoded_until_it_is_released() {
    let mut link = Link::of(4);
    link.send_sources([1, 3]);
    assert_eq!(link.decoder.abandon(1 << 60), (1 << 60) - 2);
    assert_eq!((link.decoder.base(), link.decoder.floor(), link.decoder.end()), (0, 1 << 60, 1 << 60));
    assert!(link.decoder.segment(3).is_some() && link.unseen().is_empty());
    link.decoder.release(u64::MAX);
    assert_eq!((link.decoder.base(), link.decoder.segment(3)), (1 << 60, None));
}

#[test]
fn symbols_outside_the_limits_change_nothing() {
    let mut decoder = Decoder::new();
    let too_wide = 0..MAX_SPAN as u64 + 1;
    for (range, len) in
        [(5..5, 1), (too_wide, 1), (MAX_WINDOW..MAX_WINDOW + 1, 1), (0..1, 0), (0..1, MAX_SEGMENT + 1)]
    {
        assert_eq!(decoder.insert(range, 0, &vec![1; len]), Outcome::Useless);
    }
    assert_eq!((decoder.end(), decoder.memory()), (0, 0));
    assert_eq!(decoder.insert(MAX_WINDOW - 1..MAX_WINDOW, 0, &[1]), Outcome::Innovative);
    assert!(decoder.work() > 1000, "opening a whole window is work");
}

#[test]
fn a_useless_repair_costs_a_fraction_of_a_useful_one() {
    let mut link = Link::of(64);
    link.send_sources(2..64);
    let mut cost = |expected| {
        let before = link.decoder.work();
        assert_eq!(link.send_seeded(0..64, 9), expected);
        link.decoder.work() - before
    };
    let useful = cost(Outcome::Innovative);
    assert!(useful >= 62 && cost(Outcome::Useless) * 4 < useful);
}

#[test]
fn the_padding_of_a_recovered_segment_does_not_spread_to_later_ones() {
    let mut link = Link::new(0, [MAX_SEGMENT, 60, 70].into_iter());
    for range in [0..1, 0..2, 1..3] {
        link.send(range);
    }
    assert_eq!([1, 2].map(|number| link.decoder.segment(number).unwrap().len()), [MAX_SEGMENT, 70]);
}

#[test]
fn work_follows_the_losses_and_not_the_window() {
    let work = |open_blocks: usize, losses: u64| {
        let mut link = Link::of(4096);
        for blocks in (0..4096).step_by(32).collect::<Vec<u64>>().chunks(open_blocks) {
            link.send_sources(blocks.iter().flat_map(|&start| start + losses..start + 32));
            for &start in (0..=losses).flat_map(|_| blocks) {
                link.send(start..start + 32);
            }
        }
        assert_eq!(link.decoder.floor(), 4096);
        link.decoder.work()
    };
    assert!(work(128, 4) * 10 < work(1, 4) * 11);
    assert!((3 * work(128, 2)..5 * work(128, 2)).contains(&work(128, 8)));
}

#[test]
fn spare_buffers_are_reused_and_bounded() {
    let mut link = Link::of(4 * MAX_SPARE);
    link.send_sources(0..3 * MAX_SPARE as u64);
    let full = link.decoder.memory();
    link.decoder.release(u64::MAX);
    let spare = link.decoder.memory();
    assert!(full > 3 * MAX_SPARE * MAX_SEGMENT && spare < full / 2);
    link.send_sources(3 * MAX_SPARE as u64..4 * MAX_SPARE as u64);
    assert_eq!(link.decoder.memory(), spare);
}
