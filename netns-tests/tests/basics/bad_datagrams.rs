//! Datagrams that a daemon must not act on: copies of its peer's real ones, altered or sent again.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use netns_tests::*;

const INITIATION: u8 = 1;
const SEALED: u8 = 3;
const SERVER: SocketAddr = SocketAddr::new(SERVER_V4, PORT);

type Copies = Mutex<Vec<(Direction, Vec<u8>)>>;

/// A tunnel that runs through a relay on the router, which keeps a copy of each datagram.
struct Relayed {
    tunnel: Tunnel,
    net: Network,
    copies: Arc<Copies>,
    /// A socket on the router that the server has never heard from.
    outsider: UdpSocket,
}

impl Relayed {
    fn up() -> Relayed {
        let net = Network::new(1);
        let (relay, copies) = (net.router.udp_socket(([0, 0, 0, 0], PORT)), Arc::<Copies>::default());
        let kept = Arc::downgrade(&copies);
        relay.set_read_timeout(Some(PATIENCE)).unwrap();
        thread::spawn(move || {
            let (mut buffer, mut client) = ([0; 2000], SERVER);
            while let (Ok((length, source)), Some(copies)) =
                (uninterrupted(|| relay.recv_from(&mut buffer)), kept.upgrade())
            {
                let direction = if source == SERVER { Direction::Down } else { Direction::Up };
                client = if source == SERVER { client } else { source };
                _ = relay.send_to(&buffer[..length], if source == SERVER { client } else { SERVER });
                copies.lock().unwrap().push((direction, buffer[..length].to_vec()));
            }
        });
        let tunnel =
            Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '10.1.0.1:{PORT}'")));
        let outsider = net.router.udp_socket(([0, 0, 0, 0], 0));
        outsider.connect(SERVER).unwrap();
        outsider.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        Relayed { tunnel, net, copies, outsider }
    }

    fn last(&self, direction: Direction, kind: u8) -> Vec<u8> {
        let copies = self.copies.lock().unwrap();
        copies.iter().rfind(|(way, datagram)| *way == direction && datagram[0] == kind).unwrap().1.clone()
    }

    /// The server's count of drops for `reason`, whether or not it could tell the peer.
    fn drops(&self, reason: &str) -> u64 {
        let status = self.tunnel.server.status();
        [&status, &status["peers"][0]].iter().filter_map(|part| part["drops"][reason].as_u64()).sum()
    }

    /// The bytes that the server sends to the outsider before it falls silent.
    fn answered_bytes(&self) -> usize {
        std::iter::from_fn(|| uninterrupted(|| self.outsider.recv(&mut [0; 2000])).ok()).take(10_000).sum()
    }
}

#[test]
fn bad_datagrams_are_counted_by_reason_and_change_nothing() {
    let lab = Relayed::up();
    let (call, remote) = (lab.tunnel.route().call(), lab.tunnel.server.path("up0")["remote"].take());
    call.wait_for_more(20);
    let real = lab.last(Direction::Up, SEALED);
    let mut forged = real.clone();
    // A packet number that is yet to come, so that only the tag can give it away.
    forged[7] = forged[7].wrapping_add(8);
    let cases = [
        ("forged", forged),
        ("malformed", real[..10].to_vec()),
        ("malformed", b"no datagram of this protocol starts like this".to_vec()),
        ("replayed", real),
        ("unknown_session", lab.last(Direction::Down, SEALED)),
    ];
    for (reason, datagram) in cases {
        let before = lab.drops(reason);
        lab.outsider.send(&datagram).unwrap();
        eventually(&format!("a drop is counted as {reason}"), || lab.drops(reason) > before);
    }
    assert_eq!(lab.answered_bytes(), 0);
    assert_eq!(lab.tunnel.server.path("up0")["remote"], remote);
    call.finish().assert_perfect();
}

#[test]
fn a_replayed_handshake_gets_back_no_more_than_it_sent_and_leaves_the_session_alone() {
    let lab = Relayed::up();
    let (call, initiation) = (lab.tunnel.route().call(), lab.last(Direction::Up, INITIATION));
    for _ in 0..5 {
        lab.outsider.send(&initiation).unwrap();
        call.wait_for_more(10);
    }
    assert!(lab.answered_bytes() <= 5 * initiation.len());
    call.finish().assert_perfect();
}

#[test]
fn a_flood_of_handshakes_leaves_a_session_usable_and_memory_and_the_log_small() {
    let lab = Relayed::up();
    let (server, mut initiation) = (&lab.tunnel.server, lab.last(Direction::Up, INITIATION));
    let stream = lab.tunnel.route().stream(Direction::Up, 4.0);
    stream.wait_for_more(100_000);
    let (memory, log) = (server.resident_bytes(), server.log().lines().count());
    let real = initiation.clone();
    for round in 0..40 {
        let socket = lab.net.router.udp_socket(([0, 0, 0, 0], 0));
        for n in 0..250 {
            (initiation[20], initiation[21]) = (round, n);
            socket.send_to(&initiation, SERVER).unwrap();
            socket.send_to(&real, SERVER).unwrap();
        }
        stream.wait_for_more(10_000);
    }
    stream.finish();
    assert!(
        server.resident_bytes() < memory + 8_000_000,
        "from {memory} to {} bytes",
        server.resident_bytes()
    );
    assert!(server.log().lines().count() < log + 20);
}
