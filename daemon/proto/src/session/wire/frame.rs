//! The frames of a datagram.

use std::ops::Range;
use std::time::Duration;

use super::{Class, Feedback, Malformed, Reader, Writer};
use crate::crypto::{HEADER, TAG};

const PADDING: u8 = 0;
const PING: u8 = 1;
const CLOSE: u8 = 2;
pub(super) const FEEDBACK: u8 = 3;
const CHALLENGE: u8 = 4;
const RESPONSE: u8 = 5;
const ABANDON: u8 = 6;
const HEAD: u8 = 7;
const TAIL: u8 = 8;
const PROBE: u8 = 9;
/// The low bit is the class.
const SYMBOL: u8 = 16;
const BULK_SYMBOL: u8 = SYMBOL + 1;
/// Types from here up carry their length, so that a peer that does not know one can skip it.
const SKIPPABLE: u8 = 64;
const SETTINGS: u8 = SKIPPABLE;
const MIDDLE: u8 = 65;
const PING_REQUEST: u8 = 66;
const NEW_PORT: u8 = 67;

/// Sources and repairs have one header, so that full datagrams have one size and batch together.
pub(crate) const SYMBOL_HEADER: usize = 7;

/// What a datagram adds to a segment.
pub(crate) const SYMBOL_OVERHEAD: usize = HEADER + SYMBOL_HEADER + TAG;

/// What a datagram adds to a part of a symbol frame: a Head or a Tail, and a Middle with its length.
pub(crate) const PART_OVERHEAD: usize = HEADER + 1 + TAG;
pub(crate) const MIDDLE_OVERHEAD: usize = PART_OVERHEAD + 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SymbolHeader {
    pub class: Class,
    /// The low 24 bits of the first segment's number.
    pub first: u32,
    /// Segments combined, from 1 to 256.
    pub span: u16,
    /// Zero for a segment's first transmission.
    pub seed: u16,
}

impl SymbolHeader {
    pub(crate) fn new(class: Class, range: &Range<u64>, seed: u16) -> Self {
        SymbolHeader {
            class,
            first: range.start as u32 & 0xff_ffff,
            span: (range.end - range.start) as u16,
            seed,
        }
    }

    pub(crate) fn write(self, out: &mut Writer) {
        out.u8(SYMBOL + self.class as u8);
        out.u24(self.first.into());
        out.u8((self.span - 1) as u8);
        out.u16(self.seed);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Frame<'a> {
    /// Asks for feedback at once, on this path.
    Ping,
    /// Asks for an ack as a symbol does.
    Probe,
    Close,
    Feedback(Feedback<'a>),
    Challenge(u64),
    Response(u64),
    /// For each stream, the low 24 bits of a number below which nothing more will be sent.
    Abandon([Option<u32>; 2]),
    /// The start of a symbol frame too long for the path. The next datagrams have the rest.
    Head(&'a [u8]),
    Middle(&'a [u8]),
    Tail(&'a [u8]),
    Symbol(SymbolHeader, &'a [u8]),
    /// The body of a [`Settings`](super::Settings).
    Settings(&'a [u8]),
    /// Asks for a ping on this path after so long, unless anything more comes over it first.
    PingRequest(Duration),
    /// Asks the dialler to give this path a new source port.
    NewPort,
}

impl<'a> Frame<'a> {
    /// The next frame that means something, if there is one.
    pub(crate) fn read(input: &mut Reader<'a>) -> Result<Option<Frame<'a>>, Malformed> {
        loop {
            return Ok(Some(match input.u8().unwrap_or(PADDING) {
                PADDING => return Ok(None),
                PING => Frame::Ping,
                PROBE => Frame::Probe,
                CLOSE => Frame::Close,
                FEEDBACK => Frame::Feedback(Feedback::read(input)?),
                CHALLENGE => Frame::Challenge(input.u64()?),
                RESPONSE => Frame::Response(input.u64()?),
                ABANDON => {
                    let present = input.u8()?;
                    let mut cut = |bit: u8| (present & bit != 0).then(|| input.u24()).transpose();
                    Frame::Abandon([cut(1)?, cut(2)?])
                }
                HEAD => Frame::Head(input.rest()),
                TAIL => Frame::Tail(input.rest()),
                kind @ (SYMBOL | BULK_SYMBOL) => {
                    let class = Class::from_bit(kind == BULK_SYMBOL);
                    let (first, span, seed) = (input.u24()?, u16::from(input.u8()?) + 1, input.u16()?);
                    Frame::Symbol(SymbolHeader { class, first, span, seed }, input.rest())
                }
                kind @ SKIPPABLE.. => {
                    let len = input.varint()?;
                    let body = input.bytes(len as usize)?;
                    match kind {
                        SETTINGS => Frame::Settings(body),
                        MIDDLE => Frame::Middle(body),
                        PING_REQUEST => Frame::PingRequest(Duration::from_millis(Reader(body).u16()?.into())),
                        NEW_PORT => Frame::NewPort,
                        _ => continue,
                    }
                }
                _ => return Err(Malformed),
            }));
        }
    }

    pub(crate) fn is_ack_eliciting(&self) -> bool {
        matches!(
            self,
            Frame::Ping
                | Frame::Probe
                | Frame::Head(_)
                | Frame::Middle(_)
                | Frame::Tail(_)
                | Frame::Symbol(..)
        )
    }

    /// A number below 16 that tells the variants apart.
    fn kind(&self) -> u8 {
        match self {
            Frame::Symbol(..) => PADDING,
            Frame::Ping => PING,
            Frame::Probe => PROBE,
            Frame::Close => CLOSE,
            Frame::Feedback(_) => FEEDBACK,
            Frame::Challenge(_) => CHALLENGE,
            Frame::Response(_) => RESPONSE,
            Frame::Abandon(_) => ABANDON,
            Frame::Head(_) => HEAD,
            Frame::Tail(_) => TAIL,
            Frame::Settings(_) => SYMBOL - 1,
            Frame::Middle(_) => SYMBOL - 2,
            Frame::PingRequest(_) => SYMBOL - 3,
            Frame::NewPort => SYMBOL - 4,
        }
    }

    pub(crate) fn write(&self, out: &mut Writer) {
        let mut typed = |kind: u8, body: &[u8]| {
            out.u8(kind);
            if kind >= SKIPPABLE {
                out.varint(body.len() as u32);
            }
            out.bytes(body);
        };
        match *self {
            Frame::Ping => typed(PING, &[]),
            Frame::Probe => typed(PROBE, &[]),
            Frame::Close => typed(CLOSE, &[]),
            Frame::Feedback(ref feedback) => typed(FEEDBACK, feedback.body),
            Frame::Challenge(token) => typed(CHALLENGE, &token.to_be_bytes()),
            Frame::Response(token) => typed(RESPONSE, &token.to_be_bytes()),
            Frame::Head(part) => typed(HEAD, part),
            Frame::Tail(part) => typed(TAIL, part),
            Frame::Abandon(cuts) => {
                typed(ABANDON, &[u8::from(cuts[0].is_some()) | u8::from(cuts[1].is_some()) << 1]);
                cuts.into_iter().flatten().for_each(|cut| out.u24(cut.into()));
            }
            Frame::Symbol(header, payload) => {
                header.write(out);
                out.bytes(payload);
            }
            Frame::Settings(body) => typed(SETTINGS, body),
            Frame::Middle(part) => typed(MIDDLE, part),
            Frame::PingRequest(after) => typed(PING_REQUEST, &(after.as_millis() as u16).to_be_bytes()),
            Frame::NewPort => typed(NEW_PORT, &[]),
        }
    }
}

/// The frames of one datagram. One of each kind is all that there is to say, and bounds what a
/// datagram can cost, so a second is malformed.
pub(crate) struct Frames<'a> {
    input: Reader<'a>,
    /// A bit for each kind so far.
    kinds: u16,
}

impl<'a> Frames<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Frames { input: Reader(bytes), kinds: 0 }
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = Result<Frame<'a>, Malformed>;

    fn next(&mut self) -> Option<Self::Item> {
        let frame = Frame::read(&mut self.input).transpose()?;
        Some(frame.and_then(|frame| {
            let kind = 1 << frame.kind();
            let repeated = self.kinds & kind != 0;
            self.kinds |= kind;
            if repeated { Err(Malformed) } else { Ok(frame) }
        }))
    }
}
