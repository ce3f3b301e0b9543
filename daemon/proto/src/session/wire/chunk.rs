//! The inside of a segment: chunks, each a packet or a piece of one.

use super::{Class, Position, Reader, Writer, expand};

pub(crate) const CHUNK_HEADER: usize = 6;

/// A lane carries one flow at a time, and keeps its packets in order.
pub(crate) const LANES: usize = 1024;

/// A lane's turn counts its moves between the streams, modulo this.
pub(crate) const TURNS: u8 = 4;

const LINK_BITS: u32 = 20;

/// Names the segment that holds a lane's previous chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    class: Class,
    low: u32,
}

impl Link {
    pub(crate) fn to(position: Position) -> Link {
        Link { class: position.class, low: position.number as u32 & ((1 << LINK_BITS) - 1) }
    }

    pub(crate) fn resolve(self, floors: [u64; 2]) -> Position {
        Position { class: self.class, number: expand(self.low, LINK_BITS, floors[self.class]) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ChunkHeader {
    pub lane: u16,
    pub turn: u8,
    pub first: bool,
    pub last: bool,
    /// On a first chunk: the packet is preceded by its 16-bit MSS.
    pub offloaded: bool,
    /// What must be delivered before this, if anything.
    pub after: Option<Link>,
}

impl ChunkHeader {
    /// `len` bytes of data must follow.
    pub(crate) fn write(self, len: usize, out: &mut Writer) {
        let flags = u64::from(self.first) << 2 | u64::from(self.last) << 1 | u64::from(self.offloaded);
        out.u24((len as u64) << 13 | u64::from(self.lane) << 3 | flags);
        let link = self.after.map_or(0, |link| 1 << 21 | (link.class as u64) << 20 | u64::from(link.low));
        out.u24(u64::from(self.turn) << 22 | link);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Chunk<'a> {
    pub header: ChunkHeader,
    pub data: &'a [u8],
}

/// The chunks of a segment, up to its padding or to one that overruns it.
pub(crate) fn chunks(segment: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    let mut input = Reader(segment);
    std::iter::from_fn(move || {
        let (shape, order) = (input.u24().ok()?, input.u24().ok()?);
        let data = input.bytes((shape >> 13) as usize).ok().filter(|data| !data.is_empty())?;
        let link = Link { class: Class::from_bit(order >> 20 & 1 == 1), low: order & ((1 << LINK_BITS) - 1) };
        let header = ChunkHeader {
            lane: (shape >> 3) as u16 % LANES as u16,
            turn: (order >> 22) as u8,
            first: shape & 4 != 0,
            last: shape & 2 != 0,
            offloaded: shape & 1 != 0,
            after: (order >> 21 & 1 == 1).then_some(link),
        };
        Some(Chunk { header, data })
    })
}
