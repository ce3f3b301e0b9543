//! All of it together: a laptop on the move.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;

use netns_tests::*;

use crate::support::*;

const BODY: usize = 3_000_000;

/// Counts up, so that no part of it is like another.
fn body() -> Vec<u8> {
    (0u32..).flat_map(u32::to_be_bytes).take(BODY).collect()
}

/// Reads the first line of a head, and skips the rest.
fn read_head(stream: &mut impl BufRead) -> String {
    let head: Vec<String> = stream.lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    head[0].clone()
}

/// Asks for the file, and returns the connection with the body yet to be read.
fn fetch(route: &Route) -> BufReader<TcpStream> {
    let (mut browser, web) = route.connect();
    thread::spawn(move || {
        assert_eq!(read_head(&mut BufReader::new(&web)), "GET /file HTTP/1.1");
        write!(&web, "HTTP/1.1 200 OK\r\nContent-Length: {BODY}\r\n\r\n")
            .and_then(|()| (&web).write_all(&body()))
    });
    browser.write_all(b"GET /file HTTP/1.1\r\nHost: behind\r\nConnection: close\r\n\r\n").unwrap();
    let mut browser = BufReader::new(browser);
    assert_eq!(read_head(&mut browser), "HTTP/1.1 200 OK");
    browser
}

#[test]
fn a_laptop_fetches_over_http_with_both_families_while_its_wifi_goes_and_returns_with_a_new_address() {
    let (wifi, cellular) = (Shape::new(12.0, 20.0).loss(0.02), Shape::new(6.0, 70.0).queue_ms(300.0));
    let net = Network::emulated(&[wifi, cellular]).with_nat();
    let behind = host_behind(&net.server);
    let tunnel = Tunnel::with(&net, |server, client| {
        server.interface("masquerade = true");
        client.peer(FULL_TUNNEL);
    });
    let mut downloads =
        BEHIND.map(|address| (fetch(&Route::new(&net.client, &behind, ip(address))), Vec::new()));
    let mut read = |bytes: usize| {
        for (connection, received) in &mut downloads {
            connection.take(bytes as u64).read_to_end(received).unwrap();
        }
    };
    read(BODY / 10);
    net.client.ip("link set up0 down\naddress flush dev up0");
    tunnel.client.wait_for_path("up0", "down");
    read(BODY / 5);
    net.client
        .ip("link set up0 up\naddress add 10.1.0.77/24 dev up0\nroute add default via 10.1.0.1 metric 100");
    let before = carried(&tunnel.client, "up0");
    read(BODY);
    assert!(downloads.iter().all(|(_, received)| *received == body()));
    assert!(carried(&tunnel.client, "up0") > before + 500_000, "the WiFi was not used again");
    assert_eq!(uplink(&tunnel.client, "up0")["addresses"][0], "10.1.0.77");
}
