//! What went wrong, in words for the user.

use std::collections::BTreeMap;
use std::{fmt, io};

/// One line that names what failed, why, and where there is one, the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

impl Error {
    pub fn new(message: impl ToString) -> Error {
        Error(message.to_string())
    }

    pub fn cannot(action: impl fmt::Display, cause: impl fmt::Display, remedy: &str) -> Error {
        Error(format!("cannot {action}: {cause}; {remedy}"))
    }
}

/// For calls that fail only when the process has run out of descriptors or memory.
impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Error {
        Error(format!("a system call failed: {cause}; check the limits on open files and memory"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Failures that the daemon lives with and keeps trying to mend. Each is logged once, when it begins.
#[derive(Default)]
pub struct Problems(BTreeMap<&'static str, Vec<Error>>);

impl Problems {
    /// Replaces all that was known about `topic`.
    pub fn report(&mut self, topic: &'static str, errors: impl IntoIterator<Item = Error>) {
        let known = self.0.entry(topic).or_default();
        let errors: Vec<Error> = errors.into_iter().collect();
        for error in errors.iter().filter(|error| !known.contains(error)) {
            log::warn!("{error}");
        }
        *known = errors;
    }

    pub fn first(&self, topic: &str) -> Option<&Error> {
        self.0.get(topic)?.first()
    }

    pub fn list(&self) -> Vec<String> {
        self.0.values().flatten().map(Error::to_string).collect()
    }
}
