//! Giving up the powers that a running tunnel does not need.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use caps::errors::CapsError;
use caps::{CapSet, Capability, CapsHashSet};

use super::error::Error;
use crate::config::Interface;

const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// Capabilities belong to a thread, so this must come before the first is spawned.
pub fn shed(config_file: &Path, interface: &Interface) -> Result<(), Error> {
    let failed =
        |cause: String| Error::cannot("shed privileges", cause, "allow capset and prctl in the sandbox");
    keep_only(&needed(config_file, interface)).map_err(|cause| failed(cause.to_string()))?;
    nix::sys::prctl::set_no_new_privs().map_err(|cause| failed(cause.to_string()))
}

fn needed(config_file: &Path, interface: &Interface) -> CapsHashSet {
    // Kernels before 5.7 ask for CAP_NET_RAW to bind a socket to an interface.
    let mut needed = CapsHashSet::from([Capability::CAP_NET_ADMIN, Capability::CAP_NET_RAW]);
    if interface.listen_port.is_some_and(|port| port < FIRST_UNPRIVILEGED_PORT) {
        needed.insert(Capability::CAP_NET_BIND_SERVICE);
    }
    // After `sudo ctcpd --config ~/laptop.toml`, a reload must still get into that home directory.
    if is_foreign(config_file) {
        needed.insert(Capability::CAP_DAC_READ_SEARCH);
    }
    if is_foreign(&interface.control_socket) || is_foreign(&interface.state_file) {
        needed.insert(Capability::CAP_DAC_OVERRIDE);
    }
    needed
}

/// Whether the file, or a directory above it, belongs to another user.
fn is_foreign(path: &Path) -> bool {
    let us = nix::unistd::geteuid().as_raw();
    path.ancestors().filter_map(|path| path.metadata().ok()).any(|found| found.uid() != us)
}

fn keep_only(needed: &CapsHashSet) -> Result<(), CapsError> {
    let held = caps::read(None, CapSet::Permitted)?;
    if caps::has_cap(None, CapSet::Effective, Capability::CAP_SETPCAP)? {
        for &capability in caps::read(None, CapSet::Bounding)?.difference(needed) {
            caps::drop(None, CapSet::Bounding, capability)?;
        }
    }
    let kept = &held & needed;
    let inheritable = &caps::read(None, CapSet::Inheritable)? & &kept;
    caps::set(None, CapSet::Inheritable, &inheritable)?;
    caps::set(None, CapSet::Effective, &kept)?;
    caps::set(None, CapSet::Permitted, &kept)
}
