//! /etc/hosts: reading it, and pinning the names of a captive portal in it.
//!
//! Every resolver and browser reads the file, so pinning works whatever `dns` says, and no query leaves the tunnel.
//! Each pinned line names its tunnel, so it can be removed after a power cut.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use super::reconciler::Setting;
use crate::linux::error::Error;
use crate::linux::resolv_conf::{lines, overwrite, read};

const HOSTS: &str = "/etc/hosts";

/// A pinned line ends in this and the tunnel's name.
const MARK: &str = " # ctcpctl portal, for ";

/// Whether the user has given `name` an address there.
pub fn lists(name: &str) -> bool {
    let text = read(Path::new(HOSTS));
    let entries = text.lines().filter(|line| !line.contains(MARK)).filter_map(|line| line.split('#').next());
    entries.flat_map(|entry| entry.split_whitespace().skip(1)).any(|listed| listed.eq_ignore_ascii_case(name))
}

#[derive(Clone)]
pub struct Pins {
    tunnel: String,
}

impl Pins {
    pub fn new(tunnel: &str) -> Pins {
        Pins { tunnel: tunnel.to_owned() }
    }

    /// They come first, so that the rest stays as it is even if its last line has no end.
    fn rewrite(&self, text: &[u8], pins: &[(IpAddr, String)]) -> Vec<u8> {
        let ending = format!("{MARK}{}\n", self.tunnel);
        let pinned = pins.iter().flat_map(|(address, name)| format!("{address} {name}{ending}").into_bytes());
        pinned
            .chain(lines(text).filter(|line| !line.ends_with(ending.as_bytes())).flatten().copied())
            .collect()
    }
}

impl Setting for Pins {
    type Goal = Vec<(IpAddr, String)>;

    fn apply(&mut self, pins: &Self::Goal) -> Result<(), Error> {
        let outcome = match fs::read(HOSTS).map(|old| (self.rewrite(&old, pins), old)) {
            Ok((new, old)) if new == old => Ok(()),
            Ok((new, _)) => overwrite(Path::new(HOSTS), &new),
            Err(_) if pins.is_empty() => Ok(()),
            Err(cause) => Err(cause),
        };
        let remedy = "let ctcpd write it, or sign in with `ctcpctl portal --all`";
        outcome.map_err(|cause| {
            Error::cannot(format_args!("change the portal's names in {HOSTS}"), cause, remedy)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_comes_back_byte_for_byte_with_another_tunnels_pins() {
        let pins = [("192.0.2.1".parse().unwrap(), "portal.test".to_owned())];
        let before = Pins::new("other").rewrite(b"# caf\xe9\r\n127.0.0.1 localhost", &pins);
        let during = Pins::new("ctcp0").rewrite(&before, &pins);
        assert!(during.starts_with(b"192.0.2.1 portal.test # ctcpctl portal, for ctcp0\n"));
        assert_eq!(Pins::new("ctcp0").rewrite(&during, &[]), before);
    }
}
