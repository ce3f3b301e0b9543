//! Finds `ctcpd` and `ctcpctl`, built from the sources as they are now.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The path of `ctcpd` or `ctcpctl`.
pub fn binary(name: &str) -> PathBuf {
    folder().join(name)
}

/// The top of the checkout.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the lab is inside the workspace")
}

pub(crate) fn folder() -> &'static Path {
    static FOLDER: LazyLock<Result<PathBuf, String>> = LazyLock::new(|| match env::var_os("CTCP_BIN") {
        Some(chosen) => {
            Path::new(&chosen).canonicalize().map_err(|error| format!("CTCP_BIN={chosen:?}: {error}"))
        }
        None => build(),
    });
    FOLDER.as_ref().unwrap_or_else(|error| panic!("{error}"))
}

/// Cargo builds another package's binaries for a test only by chance, so the lab asks for them itself.
fn build() -> Result<PathBuf, String> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or(env!("CARGO").into()));
    cargo.current_dir(workspace()).args(["build", "--workspace", "--bin=ctcpd", "--bin=ctcpctl"]);
    cargo.arg("--message-format=json-render-diagnostics");
    if !cfg!(debug_assertions) {
        cargo.arg("--release");
    }
    // Build scripts watch these, and would run again on seeing the values that describe this package.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|start| name.to_string_lossy().starts_with(start)) {
            cargo.env_remove(name);
        }
    }
    let remedy = "set CTCP_BIN to a folder that holds ctcpd and ctcpctl";
    let output = cargo.output().map_err(|error| format!("Cannot run cargo ({error}): {remedy}"))?;
    let built = String::from_utf8_lossy(&output.stdout).lines().find_map(|line| {
        let message: serde_json::Value = serde_json::from_str(line).ok()?;
        Some(Path::new(message["executable"].as_str()?).parent()?.to_owned())
    });
    built.filter(|_| output.status.success()).ok_or_else(|| {
        format!("ctcpd and ctcpctl do not build:\n{}", String::from_utf8_lossy(&output.stderr))
    })
}
