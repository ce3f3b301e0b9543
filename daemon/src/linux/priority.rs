//! The priority of the thread that moves packets.
//!
//! A link idles while that thread waits for a processor, and its controller takes the wait for a queue. So it runs
//! ahead of ordinary programs, as the kernel's own networking does. They then no longer preempt it with every packet
//! that it hands them, either.
#![allow(unsafe_code)]

use nix::errno::Errno;

/// About nine times the weight of an ordinary thread. This is no real-time policy, so a flood starves nothing.
const NICE: i32 = -10;

const ORDINARY_POLICY: u32 = libc::SCHED_OTHER as u32;

/// Raises the calling thread's priority, unless the owner has chosen one. The threads and programs that it starts do
/// not inherit it. It takes CAP_SYS_NICE or an RLIMIT_NICE, and the tunnel works without.
pub fn raise() {
    if let Err(cause) = try_raise() {
        log::debug!("packets are moved at the ordinary priority: {cause}");
    }
}

fn try_raise() -> nix::Result<()> {
    // SAFETY: sched_attr is plain data, for which all zeros are valid.
    let mut attributes: libc::sched_attr = unsafe { std::mem::zeroed() };
    let size = size_of_val(&attributes) as libc::c_uint;
    // SAFETY: the kernel writes at most `size` bytes, and `attributes` outlives the call.
    Errno::result(unsafe { libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) })?;
    if (attributes.sched_policy, attributes.sched_nice) != (ORDINARY_POLICY, 0) {
        return Ok(());
    }
    attributes.sched_nice = NICE;
    attributes.sched_flags |= libc::SCHED_FLAG_RESET_ON_FORK as u64;
    // SAFETY: the kernel reads the size that it has just stated in `attributes`, which outlives the call.
    Errno::result(unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) }).map(drop)
}
