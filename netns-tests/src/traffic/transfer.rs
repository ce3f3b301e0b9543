//! TCP transfers of a known size, checked by hash.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;

use ring::digest::{Context, Digest, SHA256};

use super::{CHUNK, Direction, Route, noise};
use crate::wait::uninterrupted;

impl Route {
    #[track_caller]
    pub fn download(&self, bytes: u64) {
        self.transfer(Direction::Down, bytes);
    }

    #[track_caller]
    pub fn upload(&self, bytes: u64) {
        self.transfer(Direction::Up, bytes);
    }

    /// Downloads, then uploads.
    #[track_caller]
    pub fn exchange(&self, bytes: u64) {
        self.download(bytes);
        self.upload(bytes);
    }

    /// Sends `bytes` over a new connection, and checks that what arrives has the same SHA-256.
    #[track_caller]
    pub fn transfer(&self, direction: Direction, bytes: u64) {
        let (_listener, sender, receiver) = self.open(direction);
        let sending = thread::spawn(move || send(sender, bytes));
        let mut arrived = 0;
        let received = receive(receiver, &mut arrived);
        let received = self
            .from
            .expect(&format!("finish a transfer {direction:?}, at {arrived} of {bytes} bytes"), received);
        let sent = self.from.expect("send", sending.join().expect("the sender does not panic"));
        assert_eq!(arrived, bytes, "the transfer {direction:?} has the wrong length");
        assert_eq!(received.as_ref(), sent.as_ref(), "the transfer {direction:?} has the wrong hash");
    }
}

pub(super) fn send(mut socket: TcpStream, bytes: u64) -> io::Result<Digest> {
    let mut hash = Context::new(&SHA256);
    for offset in (0..bytes).step_by(CHUNK) {
        let chunk = noise(offset, (bytes - offset).min(CHUNK as u64) as usize);
        hash.update(chunk);
        socket.write_all(chunk)?;
    }
    socket.shutdown(Shutdown::Write)?;
    Ok(hash.finish())
}

pub(super) fn receive(mut socket: impl Read, arrived: &mut u64) -> io::Result<Digest> {
    let (mut hash, mut buffer) = (Context::new(&SHA256), vec![0; CHUNK]);
    loop {
        match uninterrupted(|| socket.read(&mut buffer))? {
            0 => return Ok(hash.finish()),
            length => {
                hash.update(&buffer[..length]);
                *arrived += length as u64;
            }
        }
    }
}
