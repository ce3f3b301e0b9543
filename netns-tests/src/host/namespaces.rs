//! The namespaces that make a host. They have no names, so nothing outlives this process.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, io, thread};

use libc::{MS_BIND, MS_NODEV, MS_NOEXEC, MS_NOSUID, MS_PRIVATE, MS_RDONLY, MS_REC, MS_REMOUNT};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::statvfs::statvfs;

use crate::sys::mount;

/// Where a host sees this machine's /etc, read-only.
const MACHINE_ETC: &str = "/run/.etc";

pub struct Namespaces {
    net: File,
    mounts: File,
    pids: File,
    /// Process 1, which reads a pipe from us. However we end, it ends too, and the kernel then kills
    /// every other process of the host.
    init: Option<Child>,
    pub init_pid: u32,
}

impl Namespaces {
    /// Moves the calling thread into new namespaces, for good.
    pub fn create() -> io::Result<Namespaces> {
        unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWPID)?;
        mount("", "/", "", MS_REC | MS_PRIVATE, "")?;
        let init =
            Command::new("cat").stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        for folder in ["/run", "/var/lib"] {
            mount("tmpfs", folder, "tmpfs", 0, "mode=755")?;
        }
        replace_etc()?;
        // This makes /sys/class/net list the host's devices. Containers refuse it, and little needs it.
        _ = mount("sysfs", "/sys", "sysfs", MS_NOSUID | MS_NODEV | MS_NOEXEC, "");
        let open = |kind| File::open(format!("/proc/{}/ns/{kind}", init.id()));
        Ok(Namespaces {
            net: open("net")?,
            mounts: open("mnt")?,
            pids: open("pid")?,
            init_pid: init.id(),
            init: Some(init),
        })
    }

    /// Gives the calling thread the host's network and files, for good.
    pub fn join(&self) -> io::Result<()> {
        let folder = env::current_dir();
        unshare(CloneFlags::CLONE_FS)?;
        setns(&self.net, CloneFlags::CLONE_NEWNET)?;
        setns(&self.mounts, CloneFlags::CLONE_NEWNS)?;
        // Where the host hides the working directory, its root will do.
        _ = folder.and_then(env::set_current_dir);
        Ok(())
    }

    /// Makes the calling thread's children processes of the host. It can start no threads after this.
    pub fn adopt_children(&self) -> io::Result<()> {
        Ok(setns(&self.pids, CloneFlags::CLONE_NEWPID)?)
    }

    pub fn root(&self) -> PathBuf {
        format!("/proc/{}/root", self.init_pid).into()
    }
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        // Process 1 lingers until all our other children in the host are reaped, which may be later.
        if let Some(mut init) = self.init.take() {
            thread::spawn(move || init.wait());
        }
    }
}

/// Gives the host a writable /etc with its own resolver. All else links to the machine's.
fn replace_etc() -> io::Result<()> {
    fs::create_dir(MACHINE_ETC)?;
    mount("/etc", MACHINE_ETC, "", MS_BIND | MS_REC, "")?;
    // A user namespace may not drop these flags from a mount that it inherited.
    let locked = statvfs(MACHINE_ETC)?.flags().bits() & (MS_NOSUID | MS_NODEV | MS_NOEXEC);
    mount("", MACHINE_ETC, "", MS_REMOUNT | MS_BIND | MS_RDONLY | locked, "")?;
    mount("tmpfs", "/etc", "tmpfs", 0, "mode=755")?;
    fs::write("/etc/hosts", "127.0.0.1 localhost\n::1 localhost\n")?;
    fs::write("/etc/resolv.conf", "nameserver 127.0.0.1\n")?;
    fs::create_dir("/etc/ctcp")?;
    for entry in fs::read_dir(MACHINE_ETC)? {
        let entry = entry?;
        let own = Path::new("/etc").join(entry.file_name());
        if !own.exists() {
            symlink(fs::read_link(entry.path()).unwrap_or(entry.path()), own)?;
        }
    }
    Ok(())
}
