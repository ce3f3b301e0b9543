//! `doctor`: gathers the facts, and prints what follows from them.

mod dns;
mod firewall;
mod machine;
mod passage;
mod paths;
mod probe;
mod routing;
mod tunnel;

use std::path::Path;

use ctcp_api::config::{Config, Document, KeyPolicy, redact};
use ctcp_api::control::{Host, Status};
use ctcp_proto::status::{PeerState, PeerStatus};
use ipnet::IpNet;
use serde::Serialize;
use serde_json::json;

use crate::cli::Target;
use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::local_networks;
use crate::view::{Console, Line, Style};
use firewall::Firewall;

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
    match target.daemon().and_then(|daemon| Ok((daemon.status(None)?, daemon.host()?, daemon))) {
        Ok((status, host, daemon)) => examine_running(&daemon, &status, &host, &mut findings),
        Err(failure) => {
            findings.push(Finding::new(Level::Problem, "daemon", failure.message().unwrap_or_default()));
            if let Failure::NoDaemon(_) = failure {
                examine_stopped(target, &mut findings);
            }
        }
    }
    findings
}

fn examine_running(daemon: &Daemon, status: &Status, host: &Host, findings: &mut Vec<Finding>) {
    let own = &status.interface;
    findings.push(Finding::new(
        Level::Ok,
        "daemon",
        format!("ctcpd {} is running {}", status.version, own.name),
    ));
    let config = match daemon.config_file() {
        Ok(file) => check_file(&file, findings),
        Err(failure) => {
            findings.push(Finding::new(Level::Warning, "config", failure.message().unwrap_or_default()));
            None
        }
    };
    if host.config_changed {
        let message = format!("{} has been edited, and the daemon has not reloaded it", own.config);
        findings.push(
            Finding::new(Level::Warning, "reload", message)
                .remedy("ctcpctl reload, which says if a change takes a restart"),
        );
    }
    findings.extend(tunnel::examine(status, host));
    findings.extend(routing::examine(status, host));
    if host.tunnel_down {
        return;
    }
    // The rest is seen from this process, so it says nothing of a daemon in another namespace.
    if !local_networks::has_any(&own.name, &own.addresses) {
        let message = format!("{} is not in this network namespace: no packet was sent through it", own.name);
        findings
            .push(Finding::new(Level::Warning, "tun", message).remedy("run doctor where the daemon runs"));
        return;
    }
    if let Some(firewall) = Firewall::read() {
        findings.extend(firewall.stray_kill_switches(Some(own)));
        findings.extend(routing::is_router(status, host).then(|| firewall.forwarding(own)));
    }
    findings.extend(passage::examine(daemon, status, host));
    let is_connected = status.peers.iter().any(|peer| peer.state == PeerState::Connected);
    findings.extend(config.and_then(|config| dns::examine(status, &config.interface.dns, is_connected)));
}

/// What a daemon has left behind, and what would keep one from starting, or from working once it has.
fn examine_stopped(target: &Target, findings: &mut Vec<Finding>) {
    findings.extend(Firewall::read().iter().flat_map(|firewall| firewall.stray_kill_switches(None)));
    if let Some(config) = target.config_file().ok().and_then(|file| check_file(&file, findings)) {
        let own = &config.interface;
        let routed = config.peers.iter().flat_map(|peer| peer.allowed_ips.clone());
        findings.extend(machine::missing_programs(own));
        findings.extend(routing::overlaps(&own.addresses, routed, &local_networks::list(&own.name)));
    }
}

fn allowed_ips(peer: &PeerStatus) -> impl Iterator<Item = IpNet> {
    peer.allowed_ips.iter().filter_map(|network| network.parse().ok())
}

fn is_dialled(peer: &PeerStatus, host: &Host) -> bool {
    host.lookups.iter().any(|lookup| lookup.peer == peer.name)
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
