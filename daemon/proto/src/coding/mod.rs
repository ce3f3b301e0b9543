//! Systematic random linear coding over GF(256). Knows nothing of networks.
//!
//! *Segments* are numbered byte strings, taken to end in zeros where their lengths differ. A *symbol* is a
//! range of segments, a seed that picks a coefficient for each, and the sum of the products. A symbol
//! whose range holds one segment is that segment, a *source*; any other is a *repair*. Blocks, bands and
//! sliding windows are only the sender's choice of ranges, so one [`Decoder`] serves them all.

mod buffer;
mod coefficients;
mod decoder;
mod encoder;
mod field;
mod kernel;
mod pool;
#[cfg(test)]
mod tests;

pub use decoder::{Decoder, Outcome, Ready};
pub use encoder::Encoder;
pub use kernel::Kernel;

/// The longest segment, in bytes: what a 1500-byte IPv4 datagram has left after all headers.
pub const MAX_SEGMENT: usize = 1440;

/// The most segments that one repair may combine. Bounds the width of every decoder row.
pub const MAX_SPAN: usize = 256;

/// How far past [`Decoder::base`] a symbol may reach. Bounds the decoder's memory.
pub const MAX_WINDOW: u64 = 1 << 16;
