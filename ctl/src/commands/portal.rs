//! `portal`, and what the other commands say of captive portals.

use std::time::Duration;

use ctcp_api::control::{PortalHost, Request, SignIn, SignInRequest, UplinkStatus};
use ctcp_proto::status::PathStatus;
use serde_json::json;

use crate::cli::Portal;
use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::view::{Console, Line, Style, units};

/// The daemon's survey mostly takes a few round trips on the local network.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn run(options: Portal, daemon: &Daemon, console: &Console) -> Outcome {
    let Portal { uplink: interface, allow, all, duration: seconds, close } = options;
    if close {
        return console.done("Nothing is open for signing in now.", &daemon.change(&Request::PortalClose)?);
    }
    daemon.change(&Request::PortalOpen(SignInRequest { interface, allow, all, seconds }))?;
    let (uplink, sign_in) = wait_until_open(daemon)?;
    // Such as an /etc/hosts that cannot be written.
    let warnings = daemon.host()?.problems;
    console.warn(&warnings);
    let report = json!({ "ok": true, "uplink": uplink, "sign_in": sign_in, "warnings": warnings });
    console.show(&report, || render(&uplink, &sign_in))
}

/// The daemon limits how long its survey takes.
fn wait_until_open(daemon: &Daemon) -> Outcome<(String, SignIn)> {
    loop {
        match daemon.uplinks()?.into_iter().find_map(|uplink| Some((uplink.interface, uplink.sign_in?))) {
            Some((uplink, sign_in)) if sign_in.open => return Ok((uplink, sign_in)),
            Some((_, SignIn { error: Some(error), .. })) => {
                daemon.change(&Request::PortalClose)?;
                return Err(Failure::new(error));
            }
            Some(_) => std::thread::sleep(POLL_INTERVAL),
            None => {
                return Err(Failure::new(
                    "no captive portal answers, so nothing was opened: name the uplink to open its gateway all the same",
                ));
            }
        }
    }
}

fn render(uplink: &str, sign_in: &SignIn) -> Vec<Line> {
    let mut lines = vec![match &sign_in.url {
        Some(url) => Line::from("Sign in with your browser at ").with(Style::Strong, url),
        None => "Sign in with your browser.".into(),
    }];
    lines.push(Line::default());
    lines.push(format!("Open over {uplink}, outside the tunnel and the kill switch:").into());
    lines.extend(sign_in.hosts.iter().map(|host| Line::from(describe(host)).indented()));
    if sign_in.all {
        let all =
            "DNS, and TCP ports 80 and 443 of every host, for every program; any TCP port on that network";
        lines.push(Line::styled(Style::Warning, all).indented());
    }
    lines.push(Line::default());
    let left = units::age(sign_in.seconds_left.ceil());
    lines.push(
        format!("It closes once you are signed in, after {left}, or with `ctcpctl portal --close`.").into(),
    );
    if !sign_in.all {
        lines.push("If the page needs more, run this again with --allow HOST, or with --all.".into());
    }
    lines
}

fn describe(host: &PortalHost) -> String {
    let (addresses, ports) = (units::list(&host.addresses), units::list(&host.ports));
    match &host.name {
        Some(name) if host.addresses.is_empty() => {
            format!("not {name}, which has no address on that network")
        }
        Some(name) => format!("TCP ports {ports} of {name}, which /etc/hosts now puts at {addresses}"),
        None => format!("TCP ports {ports} of {addresses}"),
    }
}

/// Whether a portal explains why `path` does not work.
pub fn holds(uplinks: &[UplinkStatus], path: &PathStatus) -> bool {
    uplinks.iter().any(|uplink| uplink.interface == path.interface && uplink.portal.is_some())
}

pub fn remark(uplink: &UplinkStatus) -> Option<Line> {
    let name = &uplink.interface;
    let text = match &uplink.sign_in {
        Some(SignIn { open: true, url, seconds_left, .. }) => {
            let page = url.as_ref().map(|url| format!(" at {url}")).unwrap_or_default();
            format!(
                "{name} is open for {} more, to sign in to its captive portal{page}",
                units::age(*seconds_left)
            )
        }
        _ => format!(
            "{name} is behind a captive portal at {}: run `ctcpctl portal`",
            uplink.portal.as_ref()?.host
        ),
    };
    Some(Line::styled(Style::Warning, text))
}
