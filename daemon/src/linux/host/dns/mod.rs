//! Pointing the host's resolver at the tunnel's name servers.
//!
//! Whatever manages the resolver is asked first: systemd-resolved, or else resolvconf. Its word is not
//! taken for it. Unless /etc/resolv.conf then leads to the servers, that file is taken over.

mod watch;

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use super::command::{Failure, run};
use super::reconciler::Setting;
use crate::linux::error::Error;
use crate::linux::resolv_conf::{self, RESOLV_CONF, RESOLVED_UPSTREAMS};

pub use watch::Watch;

/// Where systemd-resolved listens.
const RESOLVED_STUBS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(127, 0, 0, 53)), IpAddr::V4(Ipv4Addr::new(127, 0, 0, 54))];

#[derive(Clone)]
pub struct Resolver {
    interface: String,
    /// Those that were last set, or tried.
    servers: Vec<IpAddr>,
    /// Who has been told of them.
    manager: Option<Manager>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Manager {
    Resolved,
    Resolvconf,
}

/// Undoes what an earlier run has left. /etc/resolv.conf outlasts even a reboot, which no note does.
pub fn recover(interface: &str, noted: bool) -> Result<(), Error> {
    let restored = restore_file(interface);
    if noted {
        Manager::ALL.into_iter().for_each(|manager| manager.clear(interface));
    }
    restored
}

impl Resolver {
    pub fn new(interface: &str) -> Resolver {
        Resolver { interface: interface.to_owned(), servers: Vec::new(), manager: None }
    }

    fn set(&mut self) -> Result<(), Error> {
        let manager = Manager::ALL.into_iter().find(|it| it.set(&self.interface, &self.servers).is_ok());
        self.manager = manager.or(self.manager);
        if !self.file_leads_to_servers() {
            resolv_conf::take_over(Path::new(RESOLV_CONF), &self.interface, &self.servers).map_err(
                |cause| {
                    let remedy = "let ctcpd write it, link it to systemd-resolved's stub, or remove `dns`";
                    Error::cannot(format_args!("point {RESOLV_CONF} at the servers in `dns`"), cause, remedy)
                },
            )?;
        }
        match self.resolved_has_servers() {
            true => Ok(()),
            false => Err(Error::cannot(
                "set `dns`",
                "systemd-resolved does not keep it",
                "see `resolvectl status`",
            )),
        }
    }

    fn file_leads_to_servers(&self) -> bool {
        let text = resolv_conf::read(Path::new(RESOLV_CONF));
        let listed = resolv_conf::parse(&text);
        let first_is = |one_of: &[IpAddr]| listed.first().is_some_and(|first| one_of.contains(first));
        match self.manager.filter(|_| !resolv_conf::is_taken_over(&text)) {
            Some(Manager::Resolved) => first_is(&RESOLVED_STUBS),
            // Debian's lists the other interfaces' servers after ours. The firewall keeps queries from those.
            Some(Manager::Resolvconf) => first_is(&self.servers),
            None => listed == self.servers,
        }
    }

    /// It lists the servers of every link in a file, which saves running a tool for each check.
    fn resolved_has_servers(&self) -> bool {
        let upstreams = std::fs::read_to_string(RESOLVED_UPSTREAMS).map(|text| resolv_conf::parse(&text));
        self.manager != Some(Manager::Resolved)
            || !upstreams.is_ok_and(|listed| !self.servers.iter().all(|server| listed.contains(server)))
    }
}

impl Setting for Resolver {
    type Goal = Vec<IpAddr>;

    fn apply(&mut self, servers: &Vec<IpAddr>) -> Result<(), Error> {
        if *servers == self.servers {
            if servers.is_empty() || (self.file_leads_to_servers() && self.resolved_has_servers()) {
                return Ok(());
            }
            log::info!(
                "the resolver no longer uses the name servers of {}; setting them again",
                self.interface
            );
        }
        self.servers.clone_from(servers);
        if !servers.is_empty() {
            return self.set();
        }
        let restored = restore_file(&self.interface);
        self.manager.take().into_iter().for_each(|manager| manager.clear(&self.interface));
        restored
    }
}

impl Manager {
    const ALL: [Manager; 2] = [Manager::Resolved, Manager::Resolvconf];

    fn set(self, interface: &str, servers: &[IpAddr]) -> Result<String, Failure> {
        let servers: Vec<String> = servers.iter().map(IpAddr::to_string).collect();
        match self {
            Manager::Resolved => {
                let servers = servers.iter().map(String::as_str);
                run("resolvectl", &["dns", interface].into_iter().chain(servers).collect::<Vec<_>>(), "")?;
                // The root as a routing domain draws every query that no other link has a better claim to.
                run("resolvectl", &["domain", interface, "~."], "")
            }
            Manager::Resolvconf => {
                let lines: String = servers.iter().map(|server| format!("nameserver {server}\n")).collect();
                match run("resolvconf", &["-a", &record_name(interface), "-m", "0", "-x"], &lines) {
                    // It stores the record before it tells its subscribers, any of which may fail.
                    Err(Failure::Failed(_)) => Ok(String::new()),
                    outcome => outcome,
                }
            }
        }
    }

    /// Each refuses to forget what it does not know, which is no failure.
    fn clear(self, interface: &str) {
        let _ = match self {
            Manager::Resolved => run("resolvectl", &["revert", interface], ""),
            Manager::Resolvconf => run("resolvconf", &["-d", &record_name(interface), "-f"], ""),
        };
    }
}

/// Debian's resolvconf ignores `-m` and ranks records by name, with those that start with "tun" first.
fn record_name(interface: &str) -> String {
    let prefix = if Path::new("/etc/resolvconf/interface-order").exists() { "tun." } else { "" };
    format!("{prefix}{interface}")
}

fn restore_file(interface: &str) -> Result<(), Error> {
    resolv_conf::restore(Path::new(RESOLV_CONF), interface).map_err(|cause| {
        Error::cannot(format_args!("restore {RESOLV_CONF}"), cause, "its former lines are in it, as comments")
    })
}
