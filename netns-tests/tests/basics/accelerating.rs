//! `tcp = "accelerate"` between real kernels, with an origin beyond the server.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use netns_tests::*;

use crate::modest;

/// More than a receiver's buffer holds, so that some of it is owed while the receiver does not read.
const LENGTH: usize = 500_000;

/// curl's exit status when the connection is reset.
const CURL_RECEIVE_ERROR: i32 = 56;

struct Lab {
    tunnel: Tunnel,
    origin: Origin,
    net: Network,
}

impl Lab {
    /// Only the client asks for acceleration.
    fn new(uplink: Shape, beyond: Shape) -> Lab {
        let net = Network::emulated(&[uplink]);
        let origin = net.add_origin(&beyond);
        let tunnel = Tunnel::with(&net, |_, client| {
            client.peer(&format!("allowed_ips = ['10.77.0.0/24', 'fd77::/64', '{ORIGIN_V4}/32']"));
            client.tuning("tcp = 'accelerate'");
        });
        let lab = Lab { tunnel, origin, net };
        lab.wait_for_mode("accelerate");
        lab
    }

    fn clean() -> Lab {
        Lab::new(modest(), Shape::new(50.0, 10.0))
    }

    fn hosts(&self) -> [&Host; 3] {
        [&self.net.client, &self.net.server, &self.origin.host]
    }

    fn route(&self) -> Route {
        Route::new(&self.net.client, &self.origin.host, ORIGIN_V4)
    }

    fn wait_for_mode(&self, mode: &str) {
        for daemon in [&self.tunnel.client, &self.tunnel.server] {
            eventually(&format!("tcp is {mode}"), || daemon.peer()["tuning"]["tcp"] == mode);
        }
    }

    /// The end that acknowledges what goes in this direction.
    fn daemon(&mut self, direction: Direction) -> &mut Daemon {
        if direction == Direction::Up { &mut self.tunnel.client } else { &mut self.tunnel.server }
    }

    fn wait_until_owing(&mut self, direction: Direction) {
        let daemon = self.daemon(direction);
        eventually("data is owed", || daemon.peer()["accelerator"]["owed_bytes"].as_u64() > Some(0));
    }

    /// A transfer whose receiver has yet to read, with the thread that sends it.
    fn stall(
        &mut self,
        route: &Route,
        direction: Direction,
    ) -> (TcpStream, JoinHandle<io::Result<TcpStream>>) {
        let (dialler, acceptor) = route.connect();
        let (mut sender, receiver) =
            if direction == Direction::Up { (dialler, acceptor) } else { (acceptor, dialler) };
        let sending = thread::spawn(move || {
            sender.write_all(&content(LENGTH))?;
            sender.shutdown(Shutdown::Write).map(|()| sender)
        });
        self.wait_until_owing(direction);
        (receiver, sending)
    }

    /// Also sends an answer back over the half-closed connection.
    fn assert_carries(&mut self, route: &Route, direction: Direction, meanwhile: impl FnOnce(&mut Lab)) {
        let (mut receiver, sending) = self.stall(route, direction);
        meanwhile(self);
        assert!(read_all(&mut receiver).unwrap() == content(LENGTH));
        receiver.write_all(&content(20_000)).unwrap();
        drop(receiver);
        assert!(read_all(&mut sending.join().unwrap().unwrap()).unwrap() == content(20_000));
    }

    /// Starts curl on a body of no stated length, so that only TCP can tell it of a short one.
    fn curl(&self, length: usize) -> Process {
        let listener = self.origin.host.enter(|| TcpListener::bind((ORIGIN_V4, 0))).unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        thread::spawn(move || -> io::Result<()> {
            let (mut socket, _) = listener.accept()?;
            let mut request = BufReader::new(&socket).lines().map_while(Result::ok);
            request.find(String::is_empty);
            socket.write_all(&[b"HTTP/1.0 200 OK\r\n\r\n", &content(length)[..]].concat())
        });
        self.net.client.spawn_sh(&format!("exec curl -sS --noproxy '*' -o /run/download {url}"))
    }

    fn downloaded(&self) -> Vec<u8> {
        std::fs::read(self.net.client.path("/run/download")).unwrap_or_default()
    }
}

fn content(length: usize) -> Vec<u8> {
    (0..length as u32).map(|at| (at.wrapping_mul(0x9e37_79b1) >> 24) as u8).collect()
}

fn read_all(socket: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).map(|_| bytes)
}

fn assert_survives_bad_links(sack: u8, timestamps: u8, ecn: u8) {
    let beyond = Shape::new(50.0, 10.0).loss(0.02).reorder(0.02, 5.0).duplicate(0.01);
    let mut lab = Lab::new(modest().loss(0.03), beyond);
    for host in lab.hosts() {
        for (name, value) in [("sack", sack), ("timestamps", timestamps), ("ecn", ecn)] {
            host.sysctl(&format!("net.ipv4.tcp_{name}"), &value.to_string());
        }
    }
    for direction in [Direction::Down, Direction::Up] {
        lab.assert_carries(&lab.route(), direction, |_| {});
    }
    lab.assert_carries(&lab.tunnel.route_v6(), Direction::Down, |_| {});
    lab.curl(LENGTH).output().success();
    assert!(lab.downloaded() == content(LENGTH));
}

#[test]
fn streams_are_whole_after_loss_and_reordering_before_and_beyond_the_tunnel() {
    assert_survives_bad_links(1, 1, 1);
}

#[test]
fn streams_are_whole_without_sack_timestamps_or_ecn() {
    assert_survives_bad_links(0, 0, 0);
}

#[test]
fn a_refusal_and_a_smaller_mtu_come_from_beyond_the_tunnel() {
    let mut lab = Lab::clean();
    let refused = lab.net.client.enter(|| TcpStream::connect((ORIGIN_V4, 9)));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::ConnectionRefused);
    lab.assert_carries(&lab.route(), Direction::Up, |lab| _ = lab.net.server.ip("link set eth1 mtu 1000"));
}

#[test]
fn what_is_owed_outlives_an_outage_a_suspend_and_a_kill_of_the_other_end() {
    let mut lab = Lab::clean();
    lab.assert_carries(&lab.route(), Direction::Down, |lab| {
        lab.net.uplink(0).set_outage(true);
        lab.tunnel.client.signal(Signal::SIGSTOP);
        thread::sleep(Duration::from_secs(1));
        lab.tunnel.client.restart(Signal::SIGKILL);
        lab.net.uplink(0).set_outage(false);
    });
}

#[test]
fn after_a_kill_curl_has_an_error_and_no_wrong_byte_while_an_idle_session_goes_on() {
    let mut lab = Lab::clean();
    let (mut dialler, mut acceptor) = lab.route().connect();
    let mut exchange = || {
        let mut line = [0; 6];
        dialler.write_all(b"uptime").and_then(|()| acceptor.read_exact(&mut line)).unwrap();
        acceptor.write_all(&line).and_then(|()| dialler.read_exact(&mut line)).unwrap();
    };
    exchange();
    let mut curl = lab.curl(20 * LENGTH);
    lab.wait_until_owing(Direction::Down);
    // What is on its way would arrive after the kill, and might be all that is owed.
    lab.net.uplink(0).set_outage(true);
    thread::sleep(Duration::from_millis(500));
    lab.wait_until_owing(Direction::Down);
    lab.tunnel.server.restart(Signal::SIGKILL);
    lab.net.uplink(0).set_outage(false);
    assert_eq!(curl.wait().code(), Some(CURL_RECEIVE_ERROR), "{}", curl.log());
    assert!(content(20 * LENGTH).starts_with(&lab.downloaded()));
    exchange();
}

#[test]
fn an_orderly_restart_delivers_what_it_owes_and_the_download_goes_on() {
    let mut lab = Lab::clean();
    let curl = lab.curl(6 * LENGTH);
    lab.wait_until_owing(Direction::Down);
    lab.tunnel.server.restart(Signal::SIGTERM);
    curl.output().success();
    assert!(lab.downloaded() == content(6 * LENGTH));
}

#[test]
fn a_stop_that_cannot_deliver_resets_the_receiver() {
    let mut lab = Lab::clean();
    let (mut receiver, _sending) = lab.stall(&lab.route(), Direction::Up);
    assert!(lab.daemon(Direction::Up).stop(Signal::SIGTERM).success());
    assert_eq!(read_all(&mut receiver).unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn status_and_metrics_show_what_is_held_and_a_server_can_refuse() {
    let mut lab = Lab::clean();
    lab.assert_carries(&lab.route(), Direction::Down, |lab| {
        let server = &lab.tunnel.server;
        assert!(server.ctl("status").contains("accelerate: 1 flows"));
        let metrics = server.ctl("metrics");
        let held = metrics.lines().find(|line| line.starts_with("ctcp_peer_accelerated_held_bytes"));
        assert!(held.is_some_and(|line| !line.ends_with(" 0")), "{metrics}");
        server.ctl("set tcp steer");
        lab.wait_for_mode("steer");
    });
    assert!(lab.tunnel.client.ctl("status").contains("the peer refuses"));
    assert_eq!(lab.tunnel.client.ctl("get tcp").trim(), "accelerate (now steer)");
    assert!(
        lab.tunnel.client.try_ctl("set tcp fast").failure().contains("plain, steer, accelerate, or auto")
    );
}
