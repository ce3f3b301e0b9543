//! Systematic random linear coding over GF(256). Knows nothing of networks.

/// The longest segment, in bytes: what a 1500-byte IPv4 datagram has left after all headers.
pub const MAX_SEGMENT: usize = 1440;

/// The most segments that one repair may combine. Bounds the width of every decoder row.
pub const MAX_SPAN: usize = 256;
