//! The tunnel's basic promises, and the lab's own.

mod accelerating;
mod bad_datagrams;
mod bonding;
mod carrying;
mod fallback;
mod lab;
mod peers;
mod scaling;
mod tuning;

/// A link that is quick enough to keep tests short, and slow enough for several to run at once.
fn modest() -> netns_tests::Shape {
    netns_tests::Shape::new(10.0, 20.0).queue_ms(100.0)
}
