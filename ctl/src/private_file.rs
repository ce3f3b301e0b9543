//! Files that hold keys: never readable by others, and never seen half written.
//!
//! A path is resolved once, to an open directory and a name in it. Whoever changes a link on the way
//! afterwards cannot make the file that is written another than the one that was read.

use std::ffi::OsString;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use ctcp_api::config::Document;
use nix::errno::Errno;
use nix::fcntl::{self, AtFlags, OFlag};
use nix::sys::stat::{Mode, fstatat};
use nix::unistd::{UnlinkatFlags, linkat, unlinkat};

use crate::failure::{Failure, Outcome};

/// A file that [`create`] made.
pub struct Created(Entry);

impl Created {
    pub fn remove(self) {
        self.0.remove();
    }
}

/// Writes a new file. It fails if there is one already, since that may hold the only copy of a key.
pub fn create(path: &Path, bytes: &[u8]) -> Outcome<Created> {
    let attempt = || {
        fs::create_dir_all(parent(path))?;
        let entry = Entry::at(path)?;
        let (directory, name) = (&entry.directory, entry.name.as_os_str());
        let draft = Draft::write(&entry, bytes)?;
        // Under sudo, a file in the user's own directory is theirs to copy away.
        let owner = directory.metadata()?;
        if std::env::var("SUDO_UID").is_ok_and(|user| user == owner.uid().to_string()) {
            let _ = fchown(&draft.file, Some(owner.uid()), Some(owner.gid()));
        }
        match linkat(directory, draft.entry.name.as_os_str(), directory, name, AtFlags::empty()) {
            // A memory stick's file system has no links.
            Err(_) if fstatat(directory, name, AtFlags::AT_SYMLINK_NOFOLLOW).err() == Some(Errno::ENOENT) => {
                draft.rename_to(&entry)?;
            }
            linked => linked?,
        }
        directory.sync_all()?;
        Ok(Created(entry))
    };
    attempt().map_err(|error| cannot_write(path, &error))
}

/// A configuration file, with the sole right among runs of ctcpctl to rewrite it.
pub struct Locked {
    /// As the user knows it.
    path: PathBuf,
    /// With links followed, so that a link stays a link. What is locked is the directory, because each
    /// rewrite makes the file a new one.
    entry: Entry,
    original: Metadata,
}

impl Locked {
    /// Waits for other runs, and then reads the file.
    pub fn open(path: &Path) -> Outcome<(Locked, Document)> {
        let attempt = || {
            let entry = Entry::at(&path.canonicalize()?)?;
            entry.directory.lock()?;
            // Opening a named pipe would otherwise wait for a writer.
            let file = entry.open(OFlag::O_RDONLY | OFlag::O_NONBLOCK)?;
            let original = file.metadata()?;
            match original.is_file() {
                true => Ok((Locked { path: path.to_owned(), entry, original }, file)),
                false => Err(io::Error::other("it is not a regular file")),
            }
        };
        let (locked, file) = attempt().map_err(|error: io::Error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::PermissionDenied => Document::unreadable(path, &error).into(),
            _ => cannot_write(path, &error),
        })?;
        Ok((locked, Document::from_reader(path, file)?))
    }

    /// Keeps the owner, and a group's right to read where that was granted on purpose.
    pub fn replace(&self, bytes: &[u8]) -> Outcome {
        let attempt = || {
            let draft = Draft::write(&self.entry, bytes)?;
            fchown(&draft.file, Some(self.original.uid()), None)?;
            if self.original.mode() & 0o044 == 0o040 {
                fchown(&draft.file, None, Some(self.original.gid()))?;
                draft.file.set_permissions(Permissions::from_mode(0o640))?;
            }
            draft.rename_to(&self.entry)?;
            self.entry.directory.sync_all()
        };
        attempt().map_err(|error| cannot_write(&self.path, &error))
    }
}

/// A name in an open directory. A link of that name is never followed.
struct Entry {
    directory: File,
    name: OsString,
}

impl Entry {
    fn at(path: &Path) -> io::Result<Entry> {
        let name = path.file_name().ok_or(ErrorKind::IsADirectory)?.to_owned();
        let directory = fcntl::open(parent(path), OFlag::O_DIRECTORY | OFlag::O_CLOEXEC, Mode::empty())?;
        Ok(Entry { directory: directory.into(), name })
    }

    fn open(&self, flags: OFlag) -> io::Result<File> {
        let flags = flags | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
        Ok(fcntl::openat(&self.directory, self.name.as_os_str(), flags, Mode::S_IRUSR | Mode::S_IWUSR)?
            .into())
    }

    fn remove(&self) {
        let _ = unlinkat(&self.directory, self.name.as_os_str(), UnlinkatFlags::NoRemoveDir);
    }
}

/// A complete file under a hidden name, which is removed when this is dropped.
struct Draft {
    entry: Entry,
    file: File,
}

impl Draft {
    fn write(beside: &Entry, bytes: &[u8]) -> io::Result<Draft> {
        let tag = u64::from_le_bytes(crate::commands::random()?);
        let entry =
            Entry { directory: beside.directory.try_clone()?, name: format!(".ctcpctl-{tag:016x}").into() };
        let file = entry.open(OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL)?;
        let mut draft = Draft { entry, file };
        draft.file.write_all(bytes)?;
        draft.file.sync_all()?;
        Ok(draft)
    }

    fn rename_to(&self, target: &Entry) -> io::Result<()> {
        let Entry { directory, name } = &self.entry;
        Ok(fcntl::renameat(directory, name.as_os_str(), &target.directory, target.name.as_os_str())?)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        self.entry.remove();
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    let path = path.display();
    Failure::new(match error.kind() {
        ErrorKind::AlreadyExists => {
            format!("{path} exists, and may hold a key: move it away, or name another file")
        }
        ErrorKind::PermissionDenied => {
            format!("cannot write {path}: permission denied; run this as root (sudo)")
        }
        _ => format!("cannot write {path}: {error}"),
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_directory_swapped_for_a_link_does_not_lead_a_write_or_a_removal_elsewhere() {
        let root = std::env::temp_dir().join(format!("ctcpctl-swap-{}", std::process::id()));
        for folder in ["theirs", "precious"] {
            fs::create_dir_all(root.join(folder)).unwrap();
            fs::write(root.join(folder).join("old"), folder).unwrap();
        }
        fs::write(root.join("precious/new"), "precious").unwrap();
        let (locked, _) = Locked::open(&root.join("theirs/old")).unwrap();
        let created = create(&root.join("theirs/new"), b"key").unwrap();

        fs::rename(root.join("theirs"), root.join("moved")).unwrap();
        symlink("precious", root.join("theirs")).unwrap();
        locked.replace(b"edited").unwrap();
        created.remove();

        let texts = ["precious/old", "precious/new", "moved/old", "moved/new"]
            .map(|file| fs::read_to_string(root.join(file)).unwrap_or_default());
        fs::remove_dir_all(&root).unwrap();
        assert_eq!(texts, ["precious", "precious", "edited", ""]);
    }
}
