//! An uplink that has only IPv6, and a server that has only IPv4.

use std::net::{Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};

use netns_tests::*;
use serde_json::json;
use socket2::{Domain, Protocol, Socket, Type};

use crate::mocks::{Mock, TICK, resolver};
use crate::support::*;

/// The carrier's prefix, and under it the server and ipv4only.arpa.
const PREFIX: &str = "2001:db8:64::/64";
const MAPPED_SERVER: &str = "2001:db8:64:0:a:c800:200:0";
const MAPPED_PROBE: &str = "2001:db8:64:0:c0:0:aa00:0";

/// WiFi with only IPv4 on `up0`, and cellular with only IPv6 on `up1`, whose NAT64 takes UDP for `mapped`.
fn laptop(mapped: &str) -> (Network, [Mock; 2]) {
    let net = Network::new(2);
    net.client.sh("ip -6 address flush dev up0 scope global; ip -6 route flush default dev up0
                   ip -4 address flush dev up1");
    net.router.ip(&format!("address add {mapped}/128 dev lo nodad"));
    let (near, far) = (net.router.udp_socket((ip(mapped), PORT)), net.router.udp_socket((ip("0.0.0.0"), 0)));
    far.connect((SERVER_V4, PORT)).unwrap();
    let relay = |from: &UdpSocket, to: &UdpSocket, client: Arc<Mutex<Option<SocketAddr>>>| {
        let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        from.set_read_timeout(Some(TICK)).unwrap();
        Mock::serve(move || {
            let mut datagram = [0; 2048];
            let (len, source) = from.recv_from(&mut datagram).ok()?;
            let mut client = client.lock().unwrap();
            *client = Some(source).filter(SocketAddr::is_ipv6).or(*client);
            _ = to.send_to(&datagram[..len], to.peer_addr().ok().or(*client)?);
            None
        })
    };
    let client = Arc::default();
    let nat = [relay(&near, &far, Arc::clone(&client)), relay(&far, &near, client)];
    (net, nat)
}

fn dns64(net: &Network) -> Mock {
    resolver(&net.router, "fd00:2::1", |name| match name {
        "ipv4only.arpa" => vec![ip(MAPPED_PROBE)],
        "vpn.test" => vec![ip(MAPPED_SERVER), SERVER_V4],
        _ => Vec::new(),
    })
}

/// The cellular path is ready while the WiFi is there, and carries on without it.
fn assert_fails_over(net: &Network, tunnel: &Tunnel, mapped: &str) {
    eventually("the cellular path works", || {
        ["active", "standby"].contains(&tunnel.client.path("up1")["state"].as_str().unwrap_or_default())
    });
    assert_eq!(tunnel.client.path("up1")["remote"], SocketAddr::new(ip(mapped), PORT).to_string());
    net.client.ip("link set up0 down");
    tunnel.route().exchange(100_000);
}

#[test]
fn a_name_or_an_ipv4_address_is_dialled_through_the_prefix_that_dns64_shows() {
    for endpoint in ["vpn.test".to_owned(), SERVER_V4.to_string()] {
        let (net, _nat) = laptop(MAPPED_SERVER);
        let _servers = (resolver(&net.router, "10.1.0.1", |_| vec![SERVER_V4]), dns64(&net));
        net.client.write("/etc/resolv.conf", "nameserver 10.1.0.1\n");
        let tunnel = Tunnel::with(&net, |_, client| {
            client.interface("kill_switch = true\ndns = '10.77.0.1'").peer(FULL_TUNNEL);
            client
                .peer(&format!("endpoint = '{endpoint}:{PORT}'"))
                .uplink("up0", "")
                .uplink("up1", "mode = 'backup'");
        });
        assert_fails_over(&net, &tunnel, MAPPED_SERVER);
        eventually("the prefix is shown", || uplink(&tunnel.client, "up1")["nat64"] == json!([PREFIX]));
    }
}

#[test]
fn the_prefix_is_asked_of_the_router_where_there_is_no_dns64() {
    let (net, _nat) = laptop(MAPPED_SERVER);
    let raw = net.router.enter(|| Socket::new(Domain::IPV6, Type::RAW, Some(Protocol::ICMPV6))).unwrap();
    raw.bind_device(Some(b"down1")).unwrap();
    raw.set_multicast_hops_v6(255).unwrap();
    raw.set_read_timeout(Some(TICK)).unwrap();
    // NetworkManager reads advertisements itself, and turns the kernel's reading off.
    net.client.sysctl("net.ipv6.conf.up1.accept_ra", "0");
    let raw = UdpSocket::from(raw);
    let _router = Mock::serve(move || {
        let mut message = [0; 1500];
        raw.recv(&mut message).ok().filter(|_| message[0] == 133)?;
        let prefix = "2001:db8:64::".parse::<Ipv6Addr>().unwrap().octets();
        let advertisement = [&[134][..], &[0; 15], &[38, 2, 7, 8 | 1], &prefix[..12]].concat();
        _ = raw.send_to(&advertisement, (ip("ff02::1"), 0));
        None
    });
    assert_fails_over(&net, &Tunnel::up(&net), MAPPED_SERVER);
}

#[test]
fn the_well_known_prefix_is_tried_where_the_network_names_none() {
    let (public, mapped) = ("198.51.100.7", "64:ff9b::c633:6407");
    let (net, _nat) = laptop(mapped);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '{public}:{PORT}'")));
    assert_fails_over(&net, &tunnel, mapped);
}

#[test]
fn a_clat_is_passed_over_so_that_nothing_loops_into_a_full_tunnel() {
    for (mapped, has_dns64) in [(MAPPED_SERVER, true), ("64:ff9b::ac8:2", false)] {
        let (net, _nat) = laptop(mapped);
        let _dns64 = has_dns64.then(|| dns64(&net));
        // Like a CLAT's, its packets are routed afresh, without the mark of those inside.
        net.client.ip(&format!(
            "link add clat type vxlan id 1 remote {mapped} dstport 4789
             link set clat arp off addrgenmode none
             link set clat up
             address add 192.0.0.1/32 dev clat
             route add default dev clat metric 2048"
        ));
        let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(FULL_TUNNEL));
        assert_fails_over(&net, &tunnel, mapped);
        let sent = net.client.sh("ip -s -j link show clat | jq '.[0].stats64.tx | .packets + .errors'");
        assert_eq!(sent, "0\n");
    }
}
