//! Small servers that stand for what a network provides. Each serves for as long as its [`Mock`] is held.

use std::io::{BufRead, BufReader, Write};
use std::net::{IpAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use netns_tests::*;

use crate::support::ip;

/// How often a server looks whether it is still wanted.
pub const TICK: Duration = Duration::from_millis(20);

/// It keeps what it was asked.
pub struct Mock(Arc<Mutex<Vec<String>>>);

impl Mock {
    /// `step` must return within a tick or so, with the request that it has served, if any.
    pub fn serve(mut step: impl FnMut() -> Option<String> + Send + 'static) -> Mock {
        let asked = Arc::new(Mutex::new(Vec::new()));
        let held = Arc::downgrade(&asked);
        thread::spawn(move || {
            while let Some(asked) = held.upgrade() {
                let request = step();
                asked.lock().unwrap().extend(request);
            }
        });
        Mock(asked)
    }

    pub fn asked(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }
}

/// A name server. `answer` gives a name's addresses of both families.
pub fn resolver(host: &Host, own: &str, answer: impl Fn(&str) -> Vec<IpAddr> + Send + 'static) -> Mock {
    const HEADER: usize = 12;
    let socket = host.udp_socket((ip(own), 53));
    socket.set_read_timeout(Some(TICK)).unwrap();
    Mock::serve(move || {
        let mut query = [0; 512];
        let (_, asker) = socket.recv_from(&mut query).ok()?;
        let (mut at, mut labels) = (HEADER, Vec::new());
        while query[at] != 0 {
            labels.push(String::from_utf8_lossy(&query[at + 1..][..query[at].into()]));
            at += 1 + usize::from(query[at]);
        }
        let (name, kind, mut reply) = (labels.join("."), query[at + 2], query[..at + 5].to_vec());
        reply[2..HEADER].copy_from_slice(&[0x81, 0x80, 0, 1, 0, 0, 0, 0, 0, 0]);
        for address in answer(&name) {
            let octets = match (address, kind) {
                (IpAddr::V4(address), 1) => address.octets().to_vec(),
                (IpAddr::V6(address), 28) => address.octets().to_vec(),
                _ => continue,
            };
            reply[7] += 1;
            reply.extend(
                [&[0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 0, 0, octets.len() as u8], &octets[..]].concat(),
            );
        }
        _ = socket.send_to(&reply, asker);
        Some(name)
    })
}

/// A web server that gives every request `reply`, which begins with the status. It keeps "HOST/PATH" of each.
pub fn web_server(host: &Host, port: u16, reply: &'static str) -> Mock {
    let listener = host.enter(|| TcpListener::bind(("::", port))).unwrap();
    listener.set_nonblocking(true).unwrap();
    Mock::serve(move || {
        let (mut stream, _) = listener.accept().inspect_err(|_| thread::sleep(TICK)).ok()?;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        _ = stream.write_all(format!("HTTP/1.0 {reply}").as_bytes());
        let host = head.iter().find_map(|line| line.strip_prefix("Host: "))?;
        Some(format!("{host}{}", head[0].split(' ').nth(1)?))
    })
}
