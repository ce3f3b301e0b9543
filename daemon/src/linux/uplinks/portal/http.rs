//! As much of HTTP as it takes to find a sign-in page. All that comes from the network is hostile text.

use std::fmt;
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use socket2::{Protocol, Type};

use crate::config::PeerAddress;
use crate::linux::deadline::read_by;
use crate::linux::names::{Access, Host};

pub const HTTP_PORT: u16 = 80;
pub const HTTPS_PORT: u16 = 443;

/// For connecting, and again for the reply. A portal is near, so this allows for one lost packet.
const TIMEOUT: Duration = Duration::from_millis(2000);

/// Of a reply, no more is read. A sign-in page is smaller, but for its pictures.
const MAX_REPLY: usize = 128 << 10;
const MAX_HEADERS: usize = 64;

/// Of the URLs in a page, no more are looked at.
const MAX_REFERENCES: usize = 64;

/// Portals put the client's addresses and a token in their URLs, which seldom come to a quarter of this.
const MAX_URL: usize = 2048;

/// It holds only visible ASCII, and its host is an address or a well-formed name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub secure: bool,
    pub address: PeerAddress,
    path: String,
}

pub struct Reply {
    pub status: u16,
    pub location: Option<String>,
    pub body: String,
}

impl Url {
    pub fn new(address: PeerAddress, path: &str) -> Url {
        Url { secure: false, address, path: path.to_owned() }
    }

    pub fn root(address: IpAddr) -> Url {
        Url::new(PeerAddress::Ip(SocketAddr::new(address, HTTP_PORT)), "/")
    }

    pub fn host(&self) -> Host {
        Host::from(&self.address)
    }

    /// Where `reference` leads from here. `None` unless that is a web page.
    pub fn join(&self, reference: &str) -> Option<Url> {
        let escape = |byte: u8| match byte.is_ascii_graphic() && !b"\"'<>\\`".contains(&byte) {
            true => char::from(byte).to_string(),
            false => format!("%{byte:02X}"),
        };
        let reference: String = reference.trim().split('#').next()?.bytes().map(escape).collect();
        let scheme = reference.split_once(':').filter(|(scheme, _)| !scheme.contains(['/', '?']));
        let (secure, rest) = match scheme {
            _ if reference.len() > MAX_URL => return None,
            None => (self.secure, &*reference),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (false, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (true, rest),
            Some(_) => return None,
        };
        let Some(rest) = rest.strip_prefix("//") else {
            let file = self.path.split('?').next()?;
            let base = match rest.bytes().next() {
                Some(b'/') => "",
                Some(b'?') | None => file,
                Some(_) => &file[..=file.rfind('/')?],
            };
            return Some(Url { path: format!("{base}{rest}"), ..self.clone() }).filter(|_| scheme.is_none());
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let address = authority.parse().or_else(|_| format!("{authority}:{}", usual_port(secure)).parse());
        Some(Url {
            secure,
            address: address.ok()?,
            path: format!("/{}", path.strip_prefix('/').unwrap_or(path)),
        })
    }

    fn authority(&self) -> String {
        match self.address.port() {
            port if port == usual_port(self.secure) => self.host().to_string(),
            port => format!("{}:{port}", self.host()),
        }
    }
}

fn usual_port(secure: bool) -> u16 {
    if secure { HTTPS_PORT } else { HTTP_PORT }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", if self.secure { "https" } else { "http" }, self.authority(), self.path)
    }
}

/// Asks `address` for `url`. The request tells nothing of the user or of CTCP.
pub fn get(access: &Access, address: IpAddr, url: &Url) -> Option<Reply> {
    let socket = access.socket(address, Type::STREAM, Protocol::TCP).ok()?;
    socket.connect_timeout(&SocketAddr::new(address, url.address.port()).into(), TIMEOUT).ok()?;
    let mut stream = TcpStream::from(socket);
    // Version 1.0 rules out chunks. Some portals answer only what looks like a browser.
    let request =
        format!("GET {} HTTP/1.0\r\nHost: {}\r\nUser-Agent: Mozilla/5.0\r\n\r\n", url.path, url.authority());
    stream.set_write_timeout(Some(TIMEOUT)).ok()?;
    stream.write_all(request.as_bytes()).ok()?;
    let until = Instant::now() + TIMEOUT;
    let (mut bytes, mut len) = (vec![0; MAX_REPLY], 0);
    while let Ok(more @ 1..) = read_by(&stream, until, |mut stream| stream.read(&mut bytes[len..])) {
        len += more;
    }
    Reply::parse(&bytes[..len])
}

impl Reply {
    fn parse(bytes: &[u8]) -> Option<Reply> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(head) = response.parse(bytes).ok()? else { return None };
        let location = response.headers.iter().find(|header| header.name.eq_ignore_ascii_case("location"));
        Some(Reply {
            status: response.code?,
            location: location.map(|header| String::from_utf8_lossy(header.value).into_owned()),
            body: String::from_utf8_lossy(&bytes[head..]).into_owned(),
        })
    }

    /// Where it sends the browser on to: by a header, a `<meta>` refresh or a line of script.
    pub fn onward(&self, from: &Url) -> Option<Url> {
        let mut in_page = self.references(from, &[";url=", "; url=", "location=", "location.href="]);
        self.location.as_ref().and_then(|location| from.join(location)).or_else(|| in_page.next())
    }

    /// What the page loads, and where its forms go. Links that merely lead away are left out.
    pub fn needs(&self, from: &Url) -> impl Iterator<Item = Url> {
        self.references(from, &["action=", "src="])
    }

    /// The URLs that follow any of `labels`.
    fn references(&self, from: &Url, labels: &[&str]) -> impl Iterator<Item = Url> {
        let text = self.body.replace(" = ", "=");
        let lower = text.to_ascii_lowercase();
        let starts =
            labels.iter().flat_map(|label| lower.match_indices(label).map(|(at, _)| at + label.len()));
        let values = starts.take(MAX_REFERENCES).filter_map(|start| {
            let value = text[start..].trim_start_matches(['"', '\'']).split(['"', '\'', ' ', '>']).next()?;
            from.join(&value.replace("&amp;", "&")).filter(|_| value.contains('/'))
        });
        values.collect::<Vec<_>>().into_iter()
    }
}

/// Every URL that would be taken from `reply`, for the fuzzer.
pub fn portal_urls(reply: &[u8]) -> Vec<String> {
    let (Some(reply), from) = (Reply::parse(reply), Url::root([192, 0, 2, 1].into())) else {
        return Vec::new();
    };
    reply.needs(&from).chain(reply.onward(&from)).map(|url| url.to_string()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn base() -> Url {
        Url::new("portal.test:8080".parse().unwrap(), "/a/b?c=/d")
    }

    #[test]
    fn a_reference_leads_to_a_web_page_or_nowhere() {
        for (reference, expected) in [
            ("HTTPS://Login.Test?x=http://y/#z", Some("https://login.test/?x=http://y/")),
            ("//[2001:db8::1]:81/x", Some("http://[2001:db8::1]:81/x")),
            ("http://[2001:db8::1]", Some("http://[2001:db8::1]/")),
            ("/x y\x1b[0m\r\nHost: z", Some("http://portal.test:8080/x%20y%1B[0m%0D%0AHost:%20z")),
            ("next", Some("http://portal.test:8080/a/next")),
            ("?e", Some("http://portal.test:8080/a/b?e")),
            ("file:///etc/passwd", None),
            ("http://me@portal.test/", None),
            ("http://a.test\n192.0.2.1 b.test/", None),
        ] {
            assert_eq!(base().join(reference).map(|url| url.to_string()).as_deref(), expected);
        }
    }

    #[test]
    fn a_page_needs_its_forms_and_scripts_and_not_its_links() {
        let page = b"HTTP/1.1 200 OK\r\n\r\n<META content='0; URL=/next?a&amp;b'><a href='http://ad.test/'>\
            <script src=//cdn.test/x.js></script><form ACTION = \"https://pay.test:8443/\">";
        let reply = Reply::parse(page).unwrap();
        assert_eq!(reply.onward(&base()).unwrap().to_string(), "http://portal.test:8080/next?a&b");
        let needs: Vec<String> = reply.needs(&base()).map(|url| url.address.to_string()).collect();
        assert_eq!(needs, ["pay.test:8443", "cdn.test:80"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_page_yields_a_url_with_more_than_visible_ascii(parts in prop::collection::vec(
            prop::sample::select(vec!["src=", ";url=", "http:", "/", "//", "a", ":", "1", "?", "é", "\n", "İ", "[", "'"]),
            0..24,
        )) {
            let reply = Reply { status: 200, location: None, body: parts.concat() };
            for url in reply.needs(&base()).chain(reply.onward(&base())) {
                prop_assert!(url.to_string().bytes().all(|byte| byte.is_ascii_graphic()));
                prop_assert_eq!(base().join(&url.to_string()), Some(url));
            }
        }
    }
}
