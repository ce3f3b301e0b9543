//! Pointing the host's resolver at the tunnel's name servers.

use std::net::IpAddr;
use std::path::Path;

use super::command::{Failure, run};
use crate::linux::error::Error;

pub fn set(interface: &str, servers: &[IpAddr]) -> Result<(), Error> {
    let servers: Vec<String> = servers.iter().map(IpAddr::to_string).collect();
    let Err(resolved) = with_resolved(interface, &servers) else { return Ok(()) };
    let Err(resolvconf) = with_resolvconf(interface, &servers) else { return Ok(()) };
    Err(Error::cannot(
        "set the resolver for `dns`",
        format_args!("resolvectl {resolved} and resolvconf {resolvconf}"),
        "start systemd-resolved or install openresolv, or remove `dns` from [interface]",
    ))
}

/// Asks both tools, since either may have been the one, and each refuses what it does not know.
pub fn clear(interface: &str) {
    let _ = run("resolvectl", &["revert", interface], "");
    let _ = run("resolvconf", &["-d", &resolvconf_name(interface), "-f"], "");
}

fn with_resolved(interface: &str, servers: &[String]) -> Result<(), Failure> {
    let arguments: Vec<&str> =
        ["dns", interface].into_iter().chain(servers.iter().map(String::as_str)).collect();
    run("resolvectl", &arguments, "")?;
    // The root as a routing domain draws every query that no other link has a better claim to.
    run("resolvectl", &["domain", interface, "~."], "").map(drop)
}

fn with_resolvconf(interface: &str, servers: &[String]) -> Result<(), Failure> {
    let lines: String = servers.iter().map(|server| format!("nameserver {server}\n")).collect();
    run("resolvconf", &["-a", &resolvconf_name(interface), "-m", "0", "-x"], &lines).map(drop)
}

/// Debian's resolvconf ignores `-m` and ranks records by name, with those that start with "tun" first.
fn resolvconf_name(interface: &str) -> String {
    let prefix = if Path::new("/etc/resolvconf/interface-order").exists() { "tun." } else { "" };
    format!("{prefix}{interface}")
}
