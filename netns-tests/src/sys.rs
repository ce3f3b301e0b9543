//! The system calls that need `unsafe`.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::OnceLock;
use std::{fs, io, ptr};

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use tun_tap::Iface;

pub fn mount(source: &str, target: &str, kind: &str, flags: libc::c_ulong, options: &str) -> io::Result<()> {
    let [source, path, kind, options] = [source, target, kind, options].map(CString::new);
    let (source, path, kind, options) = (source?, path?, kind?, options?);
    let data = if options.is_empty() { ptr::null() } else { options.as_ptr().cast() };
    // SAFETY: every pointer is null where that is allowed, or to a string that outlives the call.
    if unsafe { libc::mount(source.as_ptr(), path.as_ptr(), kind.as_ptr(), flags, data) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    Err(io::Error::new(error.kind(), format!("mounting {target}: {error}")))
}

pub fn borrow(tap: &Iface) -> BorrowedFd<'_> {
    // SAFETY: the device keeps its descriptor open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(tap.as_raw_fd()) }
}

/// Has the calling thread run ahead of the daemons. In a user namespace neither it nor they can raise their priority.
pub fn outrank_daemons() {
    const NICE: libc::c_int = -15;
    // SAFETY: the call takes its arguments by value and touches no memory.
    unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, NICE) };
}

static REFUSAL: OnceLock<io::Error> = OnceLock::new();

/// Why an ordinary user could not become root of a user namespace.
pub fn user_namespace_refusal() -> Option<&'static io::Error> {
    REFUSAL.get()
}

/// Only a process with one thread may enter a user namespace, and the test harness starts its threads
/// before any test runs. So this happens before `main`.
#[used]
// SAFETY: the loader calls the entries of this section as C functions. This one ignores its arguments,
// cannot unwind, and needs nothing that Rust's runtime sets up.
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = become_root;

extern "C" fn become_root() {
    if !geteuid().is_root() {
        _ = enter_user_namespace().map_err(|error| REFUSAL.set(error));
    }
}

fn enter_user_namespace() -> io::Result<()> {
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}
