//! Where a peer can be dialled.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// The longest name that DNS can carry.
const MAX_HOST_NAME: usize = 253;

/// One entry of `endpoint`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum PeerAddress {
    Ip(SocketAddr),
    Name { host: String, port: u16 },
}

impl PeerAddress {
    pub fn port(&self) -> u16 {
        match self {
            PeerAddress::Ip(address) => address.port(),
            PeerAddress::Name { port, .. } => *port,
        }
    }

    pub fn with_port(&self, port: u16) -> PeerAddress {
        let mut other = self.clone();
        match &mut other {
            PeerAddress::Ip(address) => address.set_port(port),
            PeerAddress::Name { port: own, .. } => *own = port,
        }
        other
    }
}

impl FromStr for PeerAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<PeerAddress, String> {
        const FORM: &str = "write HOST:PORT, as in \"vpn.example.org:4885\" or \"[2001:db8::1]:4885\"";
        let text = text.trim();
        let bare = text.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let (host, port) =
            text.rsplit_once(':').filter(|_| !bare).ok_or_else(|| format!("the port is missing: {FORM}"))?;
        let port = port.parse().ok().filter(|port| *port != 0);
        let port = port.ok_or_else(|| format!("the port must be 1 to 65535: {FORM}"))?;
        match text.parse::<SocketAddr>() {
            Ok(address) if address.ip().is_unspecified() || address.ip().is_multicast() => {
                Err("that is not the address of one host: give the peer's public address".into())
            }
            Ok(mut address) => {
                address.set_ip(address.ip().to_canonical());
                Ok(PeerAddress::Ip(address))
            }
            Err(_) if is_host_name(host) => Ok(PeerAddress::Name { host: host.to_ascii_lowercase(), port }),
            Err(_) => Err(format!("the host is neither an IP address nor a name: {FORM}")),
        }
    }
}

fn is_host_name(host: &str) -> bool {
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    // A numeric last label is a mistyped address, which the resolver would guess at.
    let numeric = host.rsplit('.').next().is_some_and(|last| last.bytes().all(|b| b.is_ascii_digit()));
    host.len() <= MAX_HOST_NAME && host.split('.').all(is_label) && !numeric
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            PeerAddress::Ip(address) => write!(f, "{address}"),
            PeerAddress::Name { host, port } => write!(f, "{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_and_names_print_as_they_are_parsed() {
        for text in ["192.0.2.1:4885", "[2001:db8::1]:1", "vpn.example.org:4885", "server:53"] {
            assert_eq!(text.parse::<PeerAddress>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn each_slip_is_named() {
        for (text, cause) in [
            ("192.0.2.1", "port is missing"),
            ("2001:db8::1:4885", "port is missing"),
            ("[2001:db8::1]", "port is missing"),
            ("example.org:70000", "1 to 65535"),
            ("192.0.2.256:4885", "neither"),
            ("udp://example.org:4885", "neither"),
            ("0.0.0.0:4885", "one host"),
        ] {
            assert!(text.parse::<PeerAddress>().unwrap_err().contains(cause), "{text}");
        }
    }
}
