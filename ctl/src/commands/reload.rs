//! `reload` and `validate`.

use std::path::Path;

use ctcp_api::config::{Document, KeyPolicy};
use ctcp_api::control::Request;
use serde_json::json;

use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::view::Console;

pub fn reload(daemon: &Daemon, console: &Console) -> Outcome {
    console.done("Reloaded.", &daemon.change(&Request::Reload)?)
}

pub fn validate(file: &Path, console: &Console) -> Outcome {
    match Document::read(file).and_then(|document| document.parse(KeyPolicy::Optional)) {
        Ok(config) => console.done(&format!("{} is valid.", file.display()), &config.warnings),
        Err(error) => {
            let _ =
                console.show(&json!({ "ok": false, "line": error.line, "error": error.message }), Vec::new);
            Err(Failure::from(error))
        }
    }
}
