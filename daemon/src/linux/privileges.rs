//! Giving up the powers that a running tunnel does not need.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use caps::errors::CapsError;
use caps::{CapSet, Capability, CapsHashSet};

use super::error::Error;
use crate::config::Interface;

const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

const READ: u32 = 0o4;
const WRITE: u32 = 0o2;
const SEARCH: u32 = 0o1;

/// A core dump would hold the keys. This also keeps the user's other processes from tracing the daemon.
pub fn forbid_core_dumps() -> Result<(), Error> {
    nix::sys::prctl::set_dumpable(false)
        .map_err(|cause| Error::cannot("turn core dumps off", cause, "allow prctl in the sandbox"))
}

/// Capabilities belong to a thread, so this must come before the first is spawned.
pub fn restrict(config_file: &Path, interface: &Interface) -> Result<(), Error> {
    let failed =
        |cause: String| Error::cannot("drop privileges", cause, "allow capset and prctl in the sandbox");
    keep_only(&needed(config_file, interface)).map_err(|cause| failed(cause.to_string()))?;
    nix::sys::prctl::set_no_new_privs().map_err(|cause| failed(cause.to_string()))
}

fn needed(config_file: &Path, interface: &Interface) -> CapsHashSet {
    // Kernels before 5.7 ask for CAP_NET_RAW to bind a socket to an interface.
    let mut needed = CapsHashSet::from([Capability::CAP_NET_ADMIN, Capability::CAP_NET_RAW]);
    if [interface.listen_port, interface.listen_tcp_port]
        .into_iter()
        .flatten()
        .any(|port| port < FIRST_UNPRIVILEGED_PORT)
    {
        needed.insert(Capability::CAP_NET_BIND_SERVICE);
    }
    // After `sudo ctcpd --config ~/laptop.toml`, a reload must still get into that home directory.
    if !is_open_to_us(config_file, READ) {
        needed.insert(Capability::CAP_DAC_READ_SEARCH);
    }
    let mut folders =
        [&interface.control_socket, &interface.state_file].into_iter().filter_map(|path| path.parent());
    if !folders.all(|folder| is_open_to_us(folder, WRITE)) {
        needed.insert(Capability::CAP_DAC_OVERRIDE);
    }
    needed
}

/// Whether, with no capability, we have `access` to as much of `path` as exists, and can get there.
fn is_open_to_us(path: &Path, access: u32) -> bool {
    let us = nix::unistd::geteuid().as_raw();
    let wanted = std::iter::once(access).chain(std::iter::repeat(SEARCH));
    path.ancestors().filter_map(|path| path.metadata().ok()).zip(wanted).all(|(found, wanted)| {
        let granted = if found.uid() == us { found.mode() >> 6 } else { found.mode() };
        granted & wanted != 0
    })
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

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_folder_yet_to_be_made_is_judged_by_the_nearest_that_exists() {
        let folder = std::env::temp_dir().join(format!("ctcp-privileges-{}", std::process::id()));
        fs::create_dir(&folder).unwrap();
        let open = [0o700, 0o500].map(|mode| {
            fs::set_permissions(&folder, fs::Permissions::from_mode(mode)).unwrap();
            is_open_to_us(&folder.join("not/yet"), WRITE)
        });
        fs::remove_dir(&folder).unwrap();
        assert_eq!(open, [true, false]);
    }
}
