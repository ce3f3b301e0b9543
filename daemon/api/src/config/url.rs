//! The settings that are written as URLs: `fallback` and `portal_check`.

use std::fmt;
use std::str::FromStr;

use super::PeerAddress;

const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

/// Room for any path that a person would choose, within a request of one segment.
const MAX_PATH: usize = 255;

/// A way to reach a peer over TCP, for uplinks that pass no UDP.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Fallback {
    /// Straight to its `listen_tcp_port`.
    Tcp(PeerAddress),
    /// By a WebSocket over TLS, to a web server that passes it on to that port.
    Wss { address: PeerAddress, path: String },
}

impl Fallback {
    /// One of each form, or of each address family. An uplink that passes no UDP tries them side by side.
    pub const MAX_PER_PEER: usize = 2;

    pub fn address(&self) -> &PeerAddress {
        let (Fallback::Tcp(address) | Fallback::Wss { address, .. }) = self;
        address
    }

    /// The host and port as its URL has them.
    pub fn authority(&self) -> String {
        let whole = self.address().to_string();
        match (self, whole.strip_suffix(&format!(":{HTTPS_PORT}"))) {
            (Fallback::Wss { .. }, Some(host)) => host.to_owned(),
            _ => whole,
        }
    }
}

impl FromStr for Fallback {
    type Err = String;

    fn from_str(text: &str) -> Result<Fallback, String> {
        if let Some(rest) = strip_scheme(text, "tcp://") {
            let rest = rest.strip_suffix('/').unwrap_or(rest);
            match rest.contains('/') {
                true => Err("only \"wss://HOST/PATH\" has a path: write \"tcp://HOST:PORT\"".into()),
                false => Ok(Fallback::Tcp(rest.parse()?)),
            }
        } else if let Some(rest) = strip_scheme(text, "wss://") {
            locate(rest, HTTPS_PORT).map(|(address, path)| Fallback::Wss { address, path })
        } else {
            Err("write \"tcp://HOST:PORT\" or \"wss://HOST/PATH\"".into())
        }
    }
}

impl fmt::Display for Fallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fallback::Tcp(_) => write!(f, "tcp://{}", self.authority()),
            Fallback::Wss { path, .. } => write!(f, "wss://{}{path}", self.authority()),
        }
    }
}

/// Who is asked whether an uplink that stays silent is behind a captive portal.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum PortalCheck {
    /// Only the uplink's own network and the user's server.
    #[default]
    Auto,
    Off,
    /// A page that answers with status 204.
    Url {
        address: PeerAddress,
        path: String,
    },
}

impl FromStr for PortalCheck {
    type Err = String;

    fn from_str(text: &str) -> Result<PortalCheck, String> {
        if let Some(rest) = strip_scheme(text, "http://") {
            return locate(rest, HTTP_PORT).map(|(address, path)| PortalCheck::Url { address, path });
        }
        match text.to_ascii_lowercase().as_str() {
            "auto" => Ok(PortalCheck::Auto),
            "off" => Ok(PortalCheck::Off),
            url if url.starts_with("https://") => Err("a portal can only intercept http://".into()),
            _ => Err("write \"auto\", \"off\" or \"http://HOST/PATH\"".into()),
        }
    }
}

fn strip_scheme<'a>(text: &'a str, scheme: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(scheme.len())?;
    start.eq_ignore_ascii_case(scheme).then_some(rest)
}

/// Reads `HOST[:PORT][/PATH]`. The path goes into a request as it is, so it holds only what a URL may.
fn locate(text: &str, usual_port: u16) -> Result<(PeerAddress, String), String> {
    let (authority, path) = text.find('/').map_or((text, "/"), |at| text.split_at(at));
    let address = match authority.contains(':') && !authority.ends_with(']') {
        true => authority.parse(),
        false => format!("{authority}:{usual_port}").parse(),
    }?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~!$&'()*+,;=:@/?%".contains(&byte);
    match path.len() <= MAX_PATH && path.bytes().all(is_plain) {
        true => Ok((address, path.to_owned())),
        false => Err(format!("a path has up to {MAX_PATH} of a URL's characters: write any other as %XX")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fallback_prints_in_its_plainest_form() {
        for (text, plain) in [
            ("tcp://192.0.2.1:443", "tcp://192.0.2.1:443"),
            ("TCP://Example.org:80/", "tcp://example.org:80"),
            ("wss://example.org", "wss://example.org/"),
            ("wss://example.org:443/A/b?c=%20", "wss://example.org/A/b?c=%20"),
            ("wss://[2001:db8::443]/x", "wss://[2001:db8::443]/x"),
            ("wss://[2001:db8::1]:8443/x", "wss://[2001:db8::1]:8443/x"),
        ] {
            assert_eq!(text.parse::<Fallback>().unwrap().to_string(), plain);
        }
    }

    #[test]
    fn each_slip_in_a_fallback_is_named() {
        for (text, cause) in [
            ("example.org:443", "tcp://HOST:PORT"),
            ("ws://example.org/x", "wss://HOST/PATH"),
            ("tcp:/é", "tcp://HOST:PORT"),
            ("tcp://example.org", "port is missing"),
            ("tcp://example.org:443/x", "has a path"),
            ("wss:///x", "neither"),
            ("wss://me@example.org/x", "neither"),
            ("wss://example.org:0/x", "1 to 65535"),
            ("wss://example.org/x\r\nHost: y", "%XX"),
            (&format!("wss://example.org/{}", "x".repeat(MAX_PATH)), "up to 255"),
        ] {
            assert!(text.parse::<Fallback>().unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_portal_check_is_a_word_or_a_plain_http_page() {
        let page = PortalCheck::Url { address: "example.org:80".parse().unwrap(), path: "/204".into() };
        assert_eq!("http://example.org/204".parse(), Ok(page));
        assert_eq!("Off".parse(), Ok(PortalCheck::Off));
        assert!("https://example.org/".parse::<PortalCheck>().unwrap_err().contains("only intercept"));
    }
}
