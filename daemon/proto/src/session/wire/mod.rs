//! What is inside a sealed datagram, byte for byte. `docs/protocol.md` is the specification.

mod chunk;
mod cursor;
mod feedback;
mod frame;
mod settings;

pub(crate) use chunk::{CHUNK_HEADER, Chunk, ChunkHeader, LANES, Link, TURNS, chunks};
pub(crate) use cursor::{Reader, Writer, expand};
pub(crate) use feedback::{Ack, Feedback, MAX_BITMAP, Report, write_feedback_head};
pub(crate) use frame::{
    Frame, Frames, MIDDLE_OVERHEAD, PART_OVERHEAD, SYMBOL_HEADER, SYMBOL_OVERHEAD, SymbolHeader,
};
pub(crate) use settings::{Settings, Uplink};

use crate::DropReason;

/// Packet and segment numbers travel as their low 24 bits.
pub(crate) const NUMBER_BITS: u32 = 24;

/// Each direction has two streams of segments, numbered and coded apart, so that a hole in a
/// download never holds up a call, and a call's repairs are as small as its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    Interactive,
    Bulk,
}

impl Class {
    pub const ALL: [Class; 2] = [Class::Interactive, Class::Bulk];

    fn from_bit(bit: bool) -> Class {
        Class::ALL[usize::from(bit)]
    }
}

impl<T> std::ops::Index<Class> for [T; 2] {
    type Output = T;

    fn index(&self, class: Class) -> &T {
        &self[class as usize]
    }
}

impl<T> std::ops::IndexMut<Class> for [T; 2] {
    fn index_mut(&mut self, class: Class) -> &mut T {
        &mut self[class as usize]
    }
}

/// A segment of either stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position {
    pub class: Class,
    pub number: u64,
}

/// Bytes that break the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

impl From<Malformed> for DropReason {
    fn from(_: Malformed) -> DropReason {
        DropReason::BadFrame
    }
}

#[cfg(test)]
mod tests;
