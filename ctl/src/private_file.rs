//! Files that hold keys: never readable by others, and never seen half written.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Outcome};

/// Writes a new file. It fails if there is one already, since that may hold the only copy of a key.
pub fn create(path: &Path, bytes: &[u8]) -> Outcome {
    let attempt = || {
        fs::create_dir_all(directory(path))?;
        let draft = Draft::write(path, bytes)?;
        // Under sudo, a file in the user's own directory is theirs to copy away.
        let owner = directory(path).metadata()?;
        if std::env::var("SUDO_UID").is_ok_and(|user| user == owner.uid().to_string()) {
            let _ = fchown(&draft.file, Some(owner.uid()), Some(owner.gid()));
        }
        match fs::hard_link(&draft.path, path) {
            // A memory stick's file system has no links.
            Err(_) if path.symlink_metadata().is_err() => fs::rename(&draft.path, path)?,
            linked => linked?,
        }
        File::open(directory(path))?.sync_all()
    };
    attempt().map_err(|error| cannot_write(path, &error))
}

/// The sole right, among runs of ctcpctl, to rewrite a file.
pub struct Lock {
    /// With links followed, so that a link stays a link.
    path: PathBuf,
    /// What is locked is the directory, because each rewrite makes the file a new one.
    directory: File,
}

impl Lock {
    /// Waits for other runs.
    pub fn take(path: &Path) -> Outcome<Lock> {
        let attempt = || {
            let path = path.canonicalize()?;
            let directory = File::open(directory(&path))?;
            directory.lock()?;
            Ok(Lock { path, directory })
        };
        attempt().map_err(|error| cannot_write(path, &error))
    }

    /// Keeps the owner, and a group's right to read where that was granted on purpose.
    pub fn replace(&self, bytes: &[u8]) -> Outcome {
        let attempt = || {
            let old = self.path.metadata()?;
            let draft = Draft::write(&self.path, bytes)?;
            fchown(&draft.file, Some(old.uid()), None)?;
            if old.mode() & 0o044 == 0o040 {
                fchown(&draft.file, None, Some(old.gid()))?;
                draft.file.set_permissions(Permissions::from_mode(0o640))?;
            }
            fs::rename(&draft.path, &self.path)?;
            self.directory.sync_all()
        };
        attempt().map_err(|error| cannot_write(&self.path, &error))
    }
}

/// A complete file under a hidden name, which is removed when this is dropped.
struct Draft {
    path: PathBuf,
    file: File,
}

impl Draft {
    fn write(beside: &Path, bytes: &[u8]) -> io::Result<Draft> {
        let tag = u64::from_le_bytes(crate::commands::random()?);
        let path = directory(beside).join(format!(".ctcpctl-{tag:016x}"));
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)?;
        let mut draft = Draft { path, file };
        draft.file.write_all(bytes)?;
        draft.file.sync_all()?;
        Ok(draft)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn directory(path: &Path) -> &Path {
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
