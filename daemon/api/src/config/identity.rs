//! Which tunnel a file is about, even if the file is broken or gone.

use std::fs::File;
use std::path::{Path, PathBuf};

use toml::de::DeTable;

use super::interface::default_control_socket;
use super::{DEFAULT_NAME, check_interface_name, read_text};

/// All that it takes to find what a tunnel has left on the host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub name: String,
    pub control_socket: PathBuf,
}

impl Identity {
    /// Takes what it can from a file that does not load. One that cannot be read at all is taken to be
    /// named after its tunnel, as `ctcp0.toml` is.
    pub fn salvage(path: &Path) -> Identity {
        let text = File::open(path).and_then(read_text).ok();
        let value = |key| interface_value(text.as_ref()?, key);
        let written = if text.is_some() {
            value("name")
        } else {
            path.file_stem().map(|stem| stem.to_string_lossy().into())
        };
        let name =
            written.and_then(|name| check_interface_name(&name).ok()).unwrap_or_else(|| DEFAULT_NAME.into());
        let control_socket = value("control_socket").map(|socket| path.with_file_name("").join(socket));
        Identity { control_socket: control_socket.unwrap_or_else(|| default_control_socket(&name)), name }
    }
}

/// Each line is parsed by itself, so that a slip in one spoils no other.
fn interface_value(text: &str, key: &str) -> Option<String> {
    let mut in_interface = true;
    text.lines().map(str::trim).find_map(|line| {
        if line.starts_with('[') {
            in_interface = !["peer", "uplink", "tuning"].iter().any(|section| line.contains(section));
        }
        let table = DeTable::parse(line).ok().filter(|_| in_interface)?;
        Some(table.get_ref().get(key)?.get_ref().as_str()?.trim().to_owned())
    })
}
