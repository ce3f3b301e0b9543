//! The feedback frame. It states totals, so any one may be lost and any path may carry it.

use std::ops::Range;
use std::time::Duration;

use super::frame::FEEDBACK;
use super::{Malformed, Reader, Writer};
use crate::MAX_PATHS;

/// The longest bitmap, in bytes.
pub(crate) const MAX_BITMAP: usize = u8::MAX as usize;

/// What arrived on one path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ack<'a> {
    pub path: u8,
    /// The low 24 bits of the highest packet number.
    pub largest: u32,
    /// How long before the feedback's timestamp that datagram came.
    pub age: Duration,
    /// Bit `i`, counted from the low bit of the first byte, is set if `largest - 1 - i` came.
    pub bitmap: &'a [u8],
}

impl<'a> Ack<'a> {
    /// The most bytes that an ack takes besides its bitmap.
    pub(crate) const FIXED: usize = 1 + 3 + 5 + 1;

    /// Whether the datagram `depth` below the largest came, if the bitmap reaches that far.
    pub(crate) fn came(&self, depth: u64) -> Option<bool> {
        let Some(bit) = depth.checked_sub(1) else { return Some(true) };
        self.bitmap.get(usize::try_from(bit / 8).ok()?).map(|byte| byte >> (bit % 8) & 1 == 1)
    }

    fn read(input: &mut Reader<'a>) -> Result<Self, Malformed> {
        let (path, largest, age, len) = (input.u8()?, input.u24()?, input.varint()?, input.u8()?);
        Ok(Ack { path, largest, age: Duration::from_micros(age.into()), bitmap: input.bytes(len.into())? })
    }

    pub(crate) fn write(&self, out: &mut Writer) {
        out.u8(self.path);
        out.u24(self.largest.into());
        out.varint(u32::try_from(self.age.as_micros()).unwrap_or(u32::MAX));
        out.u8(self.bitmap.len() as u8);
        out.bytes(self.bitmap);
    }
}

/// The state of one stream's decoder.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Report<'a> {
    /// The low 24 bits of the first segment that is neither decoded nor abandoned.
    pub floor: u32,
    /// How many segments from the floor on the receiver has room for.
    pub credit: u32,
    /// How many segments from the floor on the runs describe.
    pub horizon: u32,
    runs: &'a [u8],
}

impl<'a> Report<'a> {
    /// The most bytes that a report takes besides its runs, and the most that one run takes.
    const FIXED: usize = 3 + 3 + 3 + 1;
    const RUN: usize = 3 + 3;
    /// The least room that writing a report needs.
    pub(crate) const MIN_ROOM: usize = Self::FIXED + Self::RUN;

    /// The segments for which the receiver has no dof, given the floor's full number.
    pub(crate) fn unseen(&self, floor: u64) -> impl Iterator<Item = Range<u64>> + use<'a> {
        let (mut input, mut end) = (Reader(self.runs), floor);
        std::iter::from_fn(move || {
            let start = end + u64::from(input.varint().ok()?);
            end = start + u64::from(input.varint().ok()?);
            Some(start..end)
        })
    }

    fn read(input: &mut Reader<'a>) -> Result<Self, Malformed> {
        let (floor, credit, horizon, len) = (input.u24()?, input.varint()?, input.varint()?, input.u8()?);
        Ok(Report { floor, credit, horizon, runs: input.bytes(len.into())? })
    }

    /// Describes `known` in at most `room` bytes, drawing the horizon in if the runs do not fit.
    pub(crate) fn write(
        out: &mut Writer,
        room: usize,
        known: Range<u64>,
        limit: u64,
        unseen: impl Iterator<Item = Range<u64>>,
    ) {
        let mut buffer = [0; u8::MAX as usize];
        let most = buffer.len().min(room - Self::FIXED);
        let mut runs = Writer::new(&mut buffer[..most]);
        let (mut described, mut horizon) = (known.start, known.end);
        for run in unseen {
            if runs.room() < Self::RUN {
                horizon = run.start;
                break;
            }
            runs.varint((run.start - described) as u32);
            runs.varint((run.end - run.start) as u32);
            described = run.end;
        }
        let len = runs.written();
        out.u24(known.start);
        out.varint(limit.saturating_sub(known.start) as u32);
        out.varint((horizon - known.start) as u32);
        out.u8(len as u8);
        out.bytes(&buffer[..len]);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Feedback<'a> {
    /// The low 32 bits of the writer's clock, in microseconds.
    pub timestamp: u32,
    pub reports: [Report<'a>; 2],
    acks: &'a [u8],
    pub(super) body: &'a [u8],
}

impl<'a> Feedback<'a> {
    pub(crate) fn acks(&self) -> impl Iterator<Item = Ack<'a>> + use<'a> {
        let mut input = Reader(self.acks);
        std::iter::from_fn(move || Ack::read(&mut input).ok())
    }

    pub(super) fn read(input: &mut Reader<'a>) -> Result<Self, Malformed> {
        let since = |start: &'a [u8], input: &Reader| &start[..start.len() - input.0.len()];
        let body = input.0;
        let (timestamp, count) = (input.u32()?, input.u8()?);
        if usize::from(count) > MAX_PATHS {
            return Err(Malformed);
        }
        let acks = input.0;
        for _ in 0..count {
            Ack::read(input)?;
        }
        let acks = since(acks, input);
        let reports = [Report::read(input)?, Report::read(input)?];
        Ok(Feedback { timestamp, reports, acks, body: since(body, input) })
    }
}

/// Begins a feedback frame: `acks` acks must follow, then a report for each stream.
pub(crate) fn write_feedback_head(out: &mut Writer, timestamp: u32, acks: usize) {
    out.u8(FEEDBACK);
    out.bytes(&timestamp.to_be_bytes());
    out.u8(acks as u8);
}
