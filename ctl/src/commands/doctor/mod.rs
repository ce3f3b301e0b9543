//! `doctor`: gathers the facts, and prints what follows from them.

mod machine;
mod routing;
mod tunnel;

use std::path::Path;

use ctcp_api::config::{Config, Document, KeyPolicy, redact};
use serde::Serialize;
use serde_json::json;

use crate::cli::Target;
use crate::failure::{Failure, Outcome};
use crate::local_networks;
use crate::view::{Console, Line, Style};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Level {
    Ok,
    /// May be meant, or may pass by itself.
    Warning,
    Problem,
}

#[derive(Debug, Serialize)]
struct Finding {
    level: Level,
    /// A stable name for what was looked at.
    check: &'static str,
    message: String,
    /// `None` if there is nothing to do, or the message says it.
    remedy: Option<String>,
}

impl Finding {
    fn new(level: Level, check: &'static str, message: impl AsRef<str>) -> Finding {
        Finding { level, check, message: redact(message.as_ref()), remedy: None }
    }

    fn remedy(self, remedy: impl Into<String>) -> Finding {
        Finding { remedy: Some(remedy.into()), ..self }
    }

    fn lines(&self) -> impl Iterator<Item = Line> {
        let (style, label) = match self.level {
            Level::Ok => (Style::Good, "ok       "),
            Level::Warning => (Style::Warning, "warning  "),
            Level::Problem => (Style::Bad, "problem  "),
        };
        let remedy =
            self.remedy.iter().map(|remedy| Line::styled(Style::Faint, "         fix: ").plain(remedy));
        [Line::styled(style, label).plain(&self.message)].into_iter().chain(remedy)
    }
}

pub fn run(target: &Target, console: &Console) -> Outcome {
    let findings = examine(target);
    let healthy = findings.iter().all(|finding| finding.level != Level::Problem);
    let shown = console.show(&json!({ "ok": healthy, "findings": findings }), || {
        findings.iter().flat_map(Finding::lines).collect()
    });
    if healthy { shown } else { Err(Failure::Reported) }
}

fn examine(target: &Target) -> Vec<Finding> {
    let mut findings = vec![machine::tun_device(Path::new("/dev/net/tun"))];
    match target.daemon().and_then(|daemon| Ok((daemon.status(None)?, daemon.host()?))) {
        Ok((status, host)) => {
            let running = format!("ctcpd {} is running {}", status.version, status.interface.name);
            findings.push(Finding::new(Level::Ok, "daemon", running));
            check_file(Path::new(&status.interface.config), &mut findings);
            findings.extend(tunnel::examine(&status, &host));
        }
        Err(failure) => {
            findings.push(Finding::new(Level::Problem, "daemon", failure.message().unwrap_or_default()));
            // What would keep a daemon from starting, or from working once it has.
            if let Failure::NoDaemon(_) = failure
                && let Some(config) =
                    target.config_file().ok().and_then(|file| check_file(&file, &mut findings))
            {
                let own = &config.interface;
                let routed = config.peers.iter().flat_map(|peer| peer.allowed_ips.clone());
                findings.extend(machine::missing_programs(own));
                findings.extend(routing::overlaps(&own.addresses, routed, &local_networks::list(&own.name)));
            }
        }
    }
    findings
}

fn check_file(file: &Path, findings: &mut Vec<Finding>) -> Option<Config> {
    let config = Document::read(file).and_then(|document| document.parse(KeyPolicy::Required));
    match &config {
        Ok(config) => {
            findings.push(Finding::new(Level::Ok, "config", format!("{} is valid", file.display())));
            findings.extend(
                config.warnings.iter().map(|warning| Finding::new(Level::Warning, "config", warning)),
            );
        }
        Err(error) => findings.push(Finding::new(Level::Problem, "config", error.to_string())),
    }
    config.ok()
}
