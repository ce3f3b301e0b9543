//! A configuration file as text, which can be changed without disturbing the rest of it.
//!
//! Edits splice the text at the parser's spans. A round trip through toml_edit would regroup dotted
//! keys, move a file's last comments under a new section, and delete those above a removed one.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use zeroize::Zeroizing;

use super::encoding::{self, Encoding, NOT_UNICODE};
use super::error::Flaw;
use super::syntax::{self, line_around};
use super::top_level::{self, Context};
use super::{Config, ConfigError, KeyPolicy};

pub struct Document {
    path: PathBuf,
    text: Zeroizing<String>,
    encoding: Encoding,
}

impl Document {
    /// A file that is yet to be written to `path`.
    pub fn new(path: &Path, text: String) -> Document {
        Document { path: path.to_owned(), text: Zeroizing::new(text), encoding: Encoding::PLAIN }
    }

    pub fn read(path: &Path) -> Result<Document, ConfigError> {
        Document::from_reader(path, File::open(path).map_err(|error| Document::unreadable(path, &error))?)
    }

    /// The file at `path`, whose bytes come from `source`.
    pub fn from_reader(path: &Path, source: impl Read) -> Result<Document, ConfigError> {
        let (text, encoding) = encoding::read(source).map_err(|error| Document::unreadable(path, &error))?;
        Ok(Document { path: path.to_owned(), text, encoding })
    }

    /// What to tell the user when the file at `path` cannot be opened or read.
    pub fn unreadable(path: &Path, error: &io::Error) -> ConfigError {
        let message = match error.kind() {
            ErrorKind::NotFound => {
                "no such file: check the path, or write a configuration with `ctcpctl init`".into()
            }
            ErrorKind::PermissionDenied => {
                "permission denied: run this as the file's owner, or as root".into()
            }
            ErrorKind::IsADirectory => "this is a directory: name the configuration file in it".into(),
            _ => format!("cannot be read: {error}"),
        };
        Flaw::anywhere(message).locate(path, "")
    }

    pub fn parse(&self, policy: KeyPolicy) -> Result<Config, ConfigError> {
        let table = self.table()?;
        let path = std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone());
        let directory = path.parent().unwrap_or(&path);
        let mut context = Context { path: &self.path, directory, policy, warnings: Vec::new() };
        let mut config = top_level::read(&table, &mut context).map_err(|flaw| self.locate(flaw))?;
        config.warnings = context.warnings.into_iter().map(|flaw| self.locate(flaw).to_string()).collect();
        Ok(config)
    }

    /// Adds a section at the end, after an empty line.
    pub fn append(&mut self, section: &str) {
        while !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
        self.text.push_str(section);
    }

    /// Deletes the lines of the peer at `index` in [`Config::peers`]. Lines of comment stay.
    pub fn remove_peer(&mut self, index: usize) -> Result<(), ConfigError> {
        let table = self.table()?;
        let peer = table.get("peer").and_then(|peers| peers.get_ref().get(index));
        let peer = peer.filter(|peer| self.text[peer.span()].starts_with("[["));
        let (header, entries) =
            peer.and_then(|peer| Some((peer.span(), peer.get_ref().as_table()?))).ok_or_else(|| {
                self.locate(Flaw::anywhere("that peer has no [[peer]] section of its own: remove it by hand"))
            })?;
        let start = line_around(&self.text, header.start).start;
        let last = entries.values().map(|value| value.span().end).max().unwrap_or(header.end);
        let end = line_around(&self.text, last).end;
        drop(table);

        let lines = self.text[start..end].split_inclusive('\n');
        let comments: String = lines.filter(|line| line.trim_start().starts_with('#')).collect();
        // The empty line that set the section apart goes with it.
        let spacer = comments.is_empty() && self.text[..start].ends_with("\n\n");
        self.text.replace_range(start - usize::from(spacer)..end, &comments);
        Ok(())
    }

    /// The text in the encoding and with the line ends that it came in.
    pub fn to_bytes(&self) -> Result<Zeroizing<Vec<u8>>, ConfigError> {
        self.encoding.encode(&self.text).ok_or_else(|| self.locate(Flaw::anywhere(NOT_UNICODE)))
    }

    fn table(&self) -> Result<DeTable<'_>, ConfigError> {
        let table = syntax::parse(&self.text, self.encoding).map_err(|flaw| self.locate(flaw))?.into_inner();
        if !self.encoding.is_unicode()
            && let Some(at) = table.values().find_map(beyond_ascii)
        {
            return Err(self.locate(Flaw::at(at, NOT_UNICODE)));
        }
        Ok(table)
    }

    fn locate(&self, flaw: Flaw) -> ConfigError {
        flaw.locate(&self.path, &self.text)
    }
}

/// Where the first string with more than ASCII in it is. The TOML parser bounds the depth.
fn beyond_ascii(value: &toml::Spanned<DeValue<'_>>) -> Option<usize> {
    match value.get_ref() {
        DeValue::String(text) if !text.trim().is_ascii() => Some(value.span().start),
        DeValue::Array(items) => items.iter().find_map(beyond_ascii),
        DeValue::Table(table) => table.values().find_map(beyond_ascii),
        _ => None,
    }
}
