//! Datagrams over a stream of bytes. It does no I/O.
//!
//! Each datagram follows its length, in two bytes. A WebSocket carries that same stream in binary messages.

use std::io::{self, ErrorKind, Read, Write};

use tungstenite::Message;
use tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};

use super::upgrade::{self, Request};
use crate::protocol::{Carrier, MAX_DATAGRAM};

const LENGTH: usize = size_of::<u16>();

/// Nothing in a message is authenticated until all of it is here, so a stranger's allowance must hold one.
const MAX_MESSAGE: usize = 8 << 10;

pub struct Codec {
    stage: Stage,
    /// What has come and is not yet used: an HTTP head until the stage is settled, and then datagrams.
    input: Vec<u8>,
    output: Vec<u8>,
}

enum Stage {
    /// At the listener, until the first bytes have shown the carrier.
    Greeting,
    /// At the dialler, until the web server has answered. `early` waits for that.
    Upgrading {
        request: Request,
        early: Vec<u8>,
    },
    Plain,
    WebSocket(Box<WebSocketContext>),
}

impl Codec {
    pub fn accepting() -> Codec {
        Codec { stage: Stage::Greeting, input: Vec::new(), output: Vec::new() }
    }

    pub fn plain() -> Codec {
        Codec { stage: Stage::Plain, ..Codec::accepting() }
    }

    pub fn upgrading(request: Request) -> Codec {
        let output = request.bytes().to_vec();
        Codec { stage: Stage::Upgrading { request, early: Vec::new() }, input: Vec::new(), output }
    }

    pub fn carrier(&self) -> Carrier {
        match self.stage {
            Stage::Greeting | Stage::Plain => Carrier::Tcp,
            Stage::Upgrading { .. } | Stage::WebSocket(_) => Carrier::Wss,
        }
    }

    /// What is to be written. The caller removes what it has dealt with.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    /// The bytes that have yet to leave.
    pub fn backlog(&self) -> usize {
        self.output.len() + if let Stage::Upgrading { early, .. } = &self.stage { early.len() } else { 0 }
    }

    pub fn send<'a>(&mut self, datagrams: impl Iterator<Item = &'a [u8]>) -> io::Result<()> {
        let start = self.output.len();
        for datagram in datagrams {
            self.output.extend((datagram.len() as u16).to_be_bytes());
            self.output.extend(datagram);
        }
        match &mut self.stage {
            Stage::Greeting => self.output.truncate(start),
            Stage::Plain => {}
            Stage::Upgrading { early, .. } => early.extend(self.output.drain(start..)),
            Stage::WebSocket(socket) => {
                let stream = self.output.split_off(start);
                write_messages(socket, stream, &mut self.output)?;
            }
        }
        Ok(())
    }

    /// Takes in bytes. A request for a WebSocket gets an answer only if `admits` knows its bearer token.
    pub fn receive(&mut self, bytes: &[u8], admits: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        if let Stage::WebSocket(socket) = &mut self.stage {
            return read_messages(socket, Pipe { input: bytes, output: &mut self.output }, &mut self.input);
        }
        self.input.extend(bytes);
        let (head, socket) = match &mut self.stage {
            // No length begins with the G of GET.
            Stage::Greeting if self.input.first().is_some_and(|first| *first != b'G') => {
                self.stage = Stage::Plain;
                return Ok(());
            }
            Stage::Greeting => {
                let Some((head, answer)) = upgrade::answer(&self.input, &admits)? else { return Ok(()) };
                self.output.extend(answer.as_bytes());
                (head, web_socket(Role::Server))
            }
            Stage::Upgrading { request, early } => {
                let Some(head) = request.check_answer(&self.input)? else { return Ok(()) };
                let mut socket = web_socket(Role::Client);
                write_messages(&mut socket, std::mem::take(early), &mut self.output)?;
                (head, socket)
            }
            Stage::Plain | Stage::WebSocket(_) => return Ok(()),
        };
        self.stage = Stage::WebSocket(socket);
        let input = std::mem::take(&mut self.input);
        self.receive(&input[head..], admits)
    }

    /// Hands over each datagram that is complete.
    pub fn take_datagrams(&mut self, mut handle: impl FnMut(&mut [u8])) -> io::Result<()> {
        if matches!(self.stage, Stage::Greeting | Stage::Upgrading { .. }) {
            return Ok(());
        }
        let mut used = 0;
        while let Some((length, rest)) = self.input[used..].split_first_chunk_mut::<LENGTH>() {
            let length = usize::from(u16::from_be_bytes(*length));
            if !(1..=MAX_DATAGRAM).contains(&length) {
                return Err(io::Error::other("what answers there is not ctcpd"));
            }
            let Some(datagram) = rest.get_mut(..length) else { break };
            handle(datagram);
            used += LENGTH + length;
        }
        self.input.drain(..used);
        Ok(())
    }
}

fn web_socket(role: Role) -> Box<WebSocketContext> {
    let config = WebSocketConfig::default()
        .read_buffer_size(MAX_MESSAGE)
        .write_buffer_size(0)
        .max_frame_size(Some(MAX_MESSAGE))
        .max_message_size(Some(MAX_MESSAGE));
    Box::new(WebSocketContext::new(role, Some(config)))
}

fn write_messages(socket: &mut WebSocketContext, stream: Vec<u8>, output: &mut Vec<u8>) -> io::Result<()> {
    let (stream, mut pipe) = (tungstenite::Bytes::from(stream), Pipe { input: &[], output });
    for part in stream.chunks(MAX_MESSAGE) {
        socket.write(&mut pipe, Message::Binary(stream.slice_ref(part))).map_err(io::Error::other)?;
    }
    Ok(())
}

fn read_messages(socket: &mut WebSocketContext, mut pipe: Pipe<'_>, stream: &mut Vec<u8>) -> io::Result<()> {
    loop {
        match socket.read(&mut pipe) {
            Ok(Message::Binary(part)) => stream.extend_from_slice(&part),
            Ok(Message::Ping(_) | Message::Pong(_)) => {}
            Ok(_) => return Err(io::Error::other("the WebSocket was closed, or is not ctcpd's")),
            Err(tungstenite::Error::Io(cause)) if cause.kind() == ErrorKind::WouldBlock => return Ok(()),
            Err(cause) => return Err(io::Error::other(cause)),
        }
    }
}

/// Stands in for the socket that tungstenite expects.
struct Pipe<'a> {
    input: &'a [u8],
    output: &'a mut Vec<u8>,
}

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.input.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { self.input.read(buffer) }
    }
}

impl Write for Pipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &[u8] = b"a peer's";

    fn dialler(token: &[u8]) -> Codec {
        Codec::upgrading(Request::new("example.org", "/ctcp", token, [7; 16]))
    }

    /// Moves all output across in pieces of `size`, and returns the datagrams that come of it.
    fn cross(from: &mut Codec, to: &mut Codec, size: usize) -> io::Result<Vec<Vec<u8>>> {
        let mut datagrams = Vec::new();
        for piece in std::mem::take(from.output()).chunks(size) {
            to.receive(piece, |token| token == TOKEN)?;
            to.take_datagrams(|datagram| datagrams.push(datagram.to_vec()))?;
        }
        Ok(datagrams)
    }

    #[test]
    fn datagrams_cross_whole_however_the_stream_is_cut() {
        let sent: Vec<_> =
            [1, 71, MAX_DATAGRAM].repeat(8).into_iter().map(|len| vec![len as u8; len]).collect();
        for size in [1, 2, 3, 1000, usize::MAX] {
            for mut near in [Codec::plain(), dialler(TOKEN)] {
                let mut far = Codec::accepting();
                near.send(sent.iter().map(Vec::as_slice)).unwrap();
                let mut there = cross(&mut near, &mut far, size).unwrap();
                far.send(sent.iter().map(Vec::as_slice)).unwrap();
                assert_eq!(cross(&mut far, &mut near, size).unwrap(), sent);
                there.extend(cross(&mut near, &mut far, size).unwrap());
                assert_eq!((&there, far.carrier(), near.backlog()), (&sent, near.carrier(), 0));
            }
        }
    }

    #[test]
    fn a_request_with_a_wrong_token_draws_no_byte() {
        let mut far = Codec::accepting();
        assert!(cross(&mut dialler(b"a guess"), &mut far, 1).is_err());
        assert_eq!(far.backlog(), 0);
    }

    #[test]
    fn a_length_that_no_datagram_has_is_refused() {
        for length in [0, MAX_DATAGRAM as u16 + 1] {
            let mut codec = Codec::accepting();
            codec.receive(&length.to_be_bytes(), |_| false).unwrap();
            assert!(codec.take_datagrams(|_| panic!("there is none")).is_err());
        }
    }

    #[test]
    fn a_ping_is_answered_and_an_overlong_message_is_refused_by_its_header() {
        let (mut near, mut far) = (dialler(TOKEN), Codec::accepting());
        cross(&mut near, &mut far, usize::MAX).unwrap();
        cross(&mut far, &mut near, usize::MAX).unwrap();
        near.receive(&[0x89, 0], |_| false).unwrap();
        assert_eq!(near.output()[0], 0x8a);
        let [high, low] = (MAX_MESSAGE as u16 + 1).to_be_bytes();
        assert!(near.receive(&[0x82, 126, high, low], |_| false).is_err());
    }
}
