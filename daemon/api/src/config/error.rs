//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::{Path, PathBuf};

use super::redact;

/// One line that names the file, the place, the cause and the remedy. It never shows a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    pub path: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = redact(&self.path.to_string_lossy());
        match self.line {
            Some(line) => write!(f, "{path}, line {line}: {}", self.message),
            None => write!(f, "{path}: {}", self.message),
        }
    }
}

impl std::error::Error for ConfigError {}

/// An error or a warning, at a byte offset in the text.
#[derive(Debug)]
pub(super) struct Flaw {
    pub at: Option<usize>,
    pub message: String,
}

impl Flaw {
    pub fn at(offset: usize, message: impl Into<String>) -> Flaw {
        Flaw { at: Some(offset), message: message.into() }
    }

    pub fn anywhere(message: impl Into<String>) -> Flaw {
        Flaw { at: None, message: message.into() }
    }

    pub fn locate(self, path: &Path, text: &str) -> ConfigError {
        let line = self.at.map(|at| 1 + text.bytes().take(at).filter(|byte| *byte == b'\n').count());
        ConfigError { path: path.to_owned(), line, message: redact(&self.message) }
    }
}
