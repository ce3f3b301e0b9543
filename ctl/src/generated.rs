//! Committed files that are made from this crate's code.

use std::path::Path;

/// Fails unless `file`, from the workspace's root, holds `text`. With `UPDATE` set, it is written first.
#[track_caller]
pub fn assert_current(file: &str, text: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file);
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&path, text).unwrap();
    }
    let current = std::fs::read_to_string(path).is_ok_and(|committed| committed == text);
    assert!(current, "{file} is out of date: run UPDATE=1 cargo test -p ctcpctl up_to_date");
}
