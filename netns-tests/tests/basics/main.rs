//! The tunnel's basic promises, and the lab's own.

mod lab;
