//! The time to make a repair from 32 segments, with each kernel and with ISA-L.

use std::hint::black_box;

use ctcp_proto::coding::{Encoder, Kernel};

use crate::isal::Isal;
use crate::{FULL, encoder_of, nanoseconds};

const SPAN: usize = 32;
const RANGE: std::ops::Range<u64> = 0..SPAN as u64;
/// The length of a segment that holds one voice packet or acknowledgement.
const TINY: usize = 100;

#[repr(align(64))]
struct Aligned<T>(T);

pub fn run() {
    println!("\nNanoseconds for each repair from {SPAN} segments\n");
    println!("{:<44}{:>8}{:>8}", "", format!("{FULL} B"), format!("{TINY} B"));
    for kernel in Kernel::supported() {
        let [full, tiny] = [FULL, TINY].map(|len| {
            let (encoder, mut out) = (encoder_of(kernel, RANGE.end, len), [0; FULL]);
            nanoseconds(|seed| {
                black_box(encoder.write_symbol(black_box(RANGE), seed, black_box(&mut out)));
            })
        });
        println!("{:<44}{full:>8.0}{tiny:>8.0}", kernel.name());
    }
    let Some(isal) = Isal::load() else {
        return println!("No comparison with ISA-L: libisal.so.2 is missing (on Debian, install libisal2).");
    };
    compare::<1>(&isal);
    compare::<4>(&isal);
}

/// Times ISA-L making `ROWS` repairs at once from the encoder's own buffers, and checks that they agree.
fn compare<const ROWS: usize>(isal: &Isal) {
    let encoder = encoder_of(Kernel::best(), RANGE.end, FULL);
    let sources: [&[u8; FULL]; SPAN] =
        std::array::from_fn(|number| encoder.segment(number as u64).try_into().expect("a full segment"));
    let rows: [_; ROWS] = std::array::from_fn(|seed| coefficients(seed as u16));
    let (mut tables, mut repairs) = (Vec::new(), Aligned([[0; FULL]; ROWS]));
    let fresh = nanoseconds(|_| {
        isal.expand(&rows, &mut tables);
        isal.encode(&tables, &sources, &mut repairs.0);
    });
    let fixed = nanoseconds(|_| isal.encode(&tables, &sources, &mut repairs.0));
    for (theirs, seed) in repairs.0.iter().zip(0..) {
        let mut ours = [0; FULL];
        encoder.write_symbol(RANGE, seed, &mut ours);
        assert_eq!(&ours, theirs, "ISA-L makes a different repair");
    }
    let version = Isal::version().unwrap_or_else(|| "2".into());
    for (coefficients, time) in [("fixed", fixed), ("new", fresh)] {
        let name = format!("ISA-L {version}, {ROWS} at once, {coefficients} coefficients");
        println!("{name:<44}{:>8.0}", time / ROWS as f64);
    }
}

/// A repair of the rows of the identity matrix is its own coefficients.
fn coefficients(seed: u16) -> [u8; SPAN] {
    let mut identity = Encoder::new();
    for position in 0..SPAN {
        identity.push(|room| {
            room.fill(0);
            room[position] = 1;
            SPAN
        });
    }
    let mut row = [0; SPAN];
    identity.write_symbol(RANGE, seed, &mut row);
    row
}
