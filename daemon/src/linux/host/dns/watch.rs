//! Hearing of changes to the resolver's files.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::path::{Path, PathBuf};

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent};

use crate::linux::resolv_conf::{RESOLV_CONF, RESOLVED_UPSTREAMS};

pub struct Watch(Inotify);

impl Watch {
    pub fn new() -> io::Result<Watch> {
        let watch = Watch(Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?);
        watch.renew();
        Ok(watch)
    }

    /// Whether a resolver's file was written or replaced since the last call.
    pub fn changed(&self) -> bool {
        let concerns_us = |event: &InotifyEvent| {
            event.name.as_ref().is_none_or(|name| name.to_string_lossy().contains("resolv"))
        };
        let batches = std::iter::from_fn(|| self.0.read_events().ok());
        let changed = batches.flatten().filter(concerns_us).count() > 0;
        if changed {
            self.renew();
        }
        changed
    }

    /// A folder shows a file being replaced. The file itself shows a write through a mount or another name.
    fn renew(&self) {
        let files = [PathBuf::from(RESOLV_CONF), PathBuf::from(RESOLVED_UPSTREAMS)];
        let target = Path::new(RESOLV_CONF).canonicalize().ok();
        let replaced = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE;
        // What is not there needs no watching.
        for folder in files.iter().chain(&target).filter_map(|file| file.parent()) {
            let _ = self.0.add_watch(folder, replaced);
        }
        let _ = self.0.add_watch(RESOLV_CONF, AddWatchFlags::IN_CLOSE_WRITE | AddWatchFlags::IN_DELETE_SELF);
    }
}

impl AsRawFd for Watch {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}
