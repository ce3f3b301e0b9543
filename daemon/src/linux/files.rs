//! The daemon's own files.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// Modes.
pub const PRIVATE: u32 = 0o600;
pub const PUBLIC: u32 = 0o644;
const GROUP_OR_OTHERS_WRITE: u32 = 0o022;

/// `path` with `suffix` after its whole name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Makes the directory that is to hold `path`, and returns it.
pub fn make_parent(path: &Path) -> io::Result<&Path> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o755).create(parent)?;
    Ok(parent)
}

/// Reads a plain file that only this user can have written. Another may be able to plant something under
/// the name, so it is the open file that is judged, and opening neither follows a link nor waits on a pipe.
pub fn read_own(path: &Path) -> io::Result<Vec<u8>> {
    let mut file =
        OpenOptions::new().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    let found = file.metadata()?;
    if !found.is_file()
        || found.uid() != nix::unistd::geteuid().as_raw()
        || found.mode() & GROUP_OR_OTHERS_WRITE != 0
    {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let mut contents = Vec::new();
    file.read_to_end(&mut contents)?;
    Ok(contents)
}

/// Replaces the file so that a crash or a power cut leaves either the old contents or the new.
pub fn write_atomically(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    replace(path, |draft| {
        let mut file = OpenOptions::new().write(true).create_new(true).mode(PRIVATE).open(draft)?;
        file.write_all(contents)?;
        if mode != PRIVATE {
            file.set_permissions(Permissions::from_mode(mode))?;
        }
        file.sync_all()
    })
}

/// The same, for a symbolic link to `target`.
pub fn link_atomically(path: &Path, target: &Path) -> io::Result<()> {
    replace(path, |draft| std::os::unix::fs::symlink(target, draft))
}

fn replace(path: &Path, create: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
    let parent = make_parent(path)?;
    let draft = with_suffix(path, ".new");
    // Created afresh, so that a link planted under this name is not followed.
    let _ = fs::remove_file(&draft);
    create(&draft).and_then(|()| fs::rename(&draft, path)).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    File::open(parent)?.sync_all()
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn in_folder(name: &str, test: impl FnOnce(&Path)) {
        let folder = std::env::temp_dir().join(format!("ctcp-{name}-{}", std::process::id()));
        fs::create_dir(&folder).unwrap();
        test(&folder);
        fs::remove_dir_all(folder).unwrap();
    }

    #[test]
    fn a_link_a_pipe_and_a_file_that_others_can_write_are_not_read() {
        in_folder("read-own", |folder| {
            let [own, link, pipe, open] = ["own", "link", "pipe", "open"].map(|name| folder.join(name));
            write_atomically(&own, b"note", PRIVATE).unwrap();
            link_atomically(&link, &own).unwrap();
            nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
            write_atomically(&open, b"note", 0o666).unwrap();
            assert_eq!(
                [own, link, pipe, open].map(|path| read_own(&path).is_ok()),
                [true, false, false, false]
            );
        });
    }
}
