//! The HTTP exchange that opens a WebSocket (RFC 6455, section 4).
//!
//! tungstenite's own would let a stranger's request grow to 64 KiB, and builds three more crates.

use std::io;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use httparse::{EMPTY_HEADER, Header, Status};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

/// Room for what a web server, and a content network before it, add to a head of some 250 bytes.
const MAX_HEAD: usize = 8 << 10;
const MAX_HEADERS: usize = 64;

/// Fixed by the RFC.
const ACCEPT_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

const UPGRADE: &str = "Upgrade: websocket\r\nConnection: Upgrade\r\n";

pub struct Request {
    text: String,
    accept: String,
}

impl Request {
    /// `host` and `path` hold only what a URL may. `nonce` is random.
    pub fn new(host: &str, path: &str, token: &[u8], nonce: [u8; 16]) -> Request {
        let (key, token) = (BASE64.encode(nonce), BASE64.encode(token));
        let text = format!(
            "GET {path} HTTP/1.1\r\nHost: {host}\r\n{UPGRADE}Sec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: {key}\r\nAuthorization: Bearer {token}\r\n\r\n"
        );
        Request { text, accept: accept(key.as_bytes()) }
    }

    pub fn bytes(&self) -> &[u8] {
        self.text.as_bytes()
    }

    /// The length of the answer's head, once all of it is in `input`.
    pub fn check_answer(&self, input: &[u8]) -> io::Result<Option<usize>> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut answer = httparse::Response::new(&mut headers);
        let Some(length) = head(input, |input| answer.parse(input))? else { return Ok(None) };
        match answer.code.unwrap_or_default() {
            101 if value(answer.headers, "Sec-WebSocket-Accept") == Some(self.accept.as_bytes()) => {
                Ok(Some(length))
            }
            101 => Err(io::Error::other("the web server's answer does not match the request")),
            code => Err(io::Error::other(format!("the web server answers with status {code}"))),
        }
    }
}

/// The length of the request's head and the answer to it, once all of it is in `input`.
pub fn answer(input: &[u8], admits: impl Fn(&[u8]) -> bool) -> io::Result<Option<(usize, String)>> {
    let mut headers = [EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let Some(length) = head(input, |input| request.parse(input))? else { return Ok(None) };
    let token = value(request.headers, "Authorization")
        .and_then(|credentials| BASE64.decode(credentials.strip_prefix(b"Bearer ")?).ok());
    let key = value(request.headers, "Sec-WebSocket-Key").filter(|_| token.is_some_and(|it| admits(&it)));
    let accept = accept(key.ok_or_else(|| io::Error::other("the request is not a peer's"))?);
    let answer =
        format!("HTTP/1.1 101 Switching Protocols\r\n{UPGRADE}Sec-WebSocket-Accept: {accept}\r\n\r\n");
    Ok(Some((length, answer)))
}

fn head<'a>(
    input: &'a [u8],
    parse: impl FnOnce(&'a [u8]) -> httparse::Result<usize>,
) -> io::Result<Option<usize>> {
    match parse(&input[..input.len().min(MAX_HEAD)]) {
        Ok(Status::Complete(length)) => Ok(Some(length)),
        Ok(Status::Partial) if input.len() < MAX_HEAD => Ok(None),
        Ok(Status::Partial) => Err(io::Error::other("the HTTP head is too long")),
        Err(cause) => Err(io::Error::other(format!("the HTTP head is malformed: {cause}"))),
    }
}

fn value<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers.iter().find(|header| header.name.eq_ignore_ascii_case(name)).map(|header| header.value)
}

fn accept(key: &[u8]) -> String {
    BASE64.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key, ACCEPT_SUFFIX].concat()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request() -> Request {
        Request::new("example.org", "/", b"token", *b"the sample nonce")
    }

    #[test]
    fn the_answer_is_that_of_the_rfcs_example() {
        let (length, text) = answer(request().bytes(), |token| token == b"token").unwrap().unwrap();
        assert!(text.contains("Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n"), "{text}");
        assert_eq!(length, request().bytes().len());
    }

    #[test]
    fn any_other_answer_is_refused_with_its_cause() {
        for (text, cause) in [
            ("HTTP/1.1 502 Bad Gateway\r\n\r\n", "status 502"),
            ("HTTP/1.1 101 Yes\r\nSec-WebSocket-Accept: x\r\n\r\n", "does not match"),
            ("SSH-2.0-OpenSSH\r\n", "malformed"),
            (&format!("HTTP/1.1 101 Yes\r\nPadding: {}", "x".repeat(MAX_HEAD)), "too long"),
        ] {
            assert!(
                request().check_answer(text.as_bytes()).unwrap_err().to_string().contains(cause),
                "{cause}"
            );
        }
    }
}
