//! Where UDP is blocked, an uplink falls back on TCP.

use std::io::{Read, Write};
use std::net::TcpStream;

use netns_tests::*;

use crate::modest;

fn with_tcp(server: &mut Config, client: &mut Config) {
    server.interface("listen_tcp_port = 443");
    client.peer(&format!("fallback = 'tcp://{SERVER_V4}:443'"));
}

/// The first uplink passes only TCP to port 443.
fn block_udp(net: &Network) {
    net.router.nft(
        "table inet hotel {
             chain guests {
                 type filter hook forward priority 0
                 iifname down0 tcp dport 443 accept
                 iifname down0 drop
             }
         }",
    );
}

#[track_caller]
fn wait_for_carrier(tunnel: &Tunnel, interface: &str, carrier: &str) {
    for daemon in [&tunnel.client, &tunnel.server] {
        eventually(&format!("{interface} is active over {carrier}"), || {
            let path = daemon.path(interface);
            path["state"] == "active" && path["carrier"] == carrier
        });
    }
}

fn tcp_segments_sent(host: &Host) -> u64 {
    let counters = host.sh("nstat -asz TcpOutSegs");
    counters.split_whitespace().skip_while(|word| *word != "TcpOutSegs").nth(1).unwrap().parse().unwrap()
}

#[test]
fn a_call_moves_to_tcp_when_udp_is_blocked_and_back_when_it_is_not() {
    let mut net = Network::emulated(&[modest()]).with_nat();
    let tunnel = Tunnel::with(&net, with_tcp);
    let call = tunnel.route().call();
    call.wait_for_more(10);
    block_udp(&net);
    wait_for_carrier(&tunnel, "up0", "tcp");
    call.wait_for_more(20);
    tunnel.route().exchange(300_000);
    assert!(tunnel.client.ctl("status").contains(" tcp "));
    net.rebind_nat();
    call.wait_for_more(20);

    net.router.nft("delete table inet hotel");
    wait_for_carrier(&tunnel, "up0", "udp");
    call.wait_for_more(20);
    call.finish().assert_orderly();
}

#[test]
fn tcp_bonds_with_udp_and_counts_against_the_cap() {
    let net = Network::emulated(&[20.0, 40.0].map(|rtt_ms| Shape::new(5.0, rtt_ms).queue_ms(100.0)));
    block_udp(&net);
    let tunnel = Tunnel::with(&net, |server, client| {
        with_tcp(server, client);
        client.uplink("up0", "data_cap = '1 GB'").uplink("up1", "");
    });
    wait_for_carrier(&tunnel, "up0", "tcp");
    wait_for_carrier(&tunnel, "up1", "udp");
    tunnel.route().download(2_000_000);
    let carried = [0, 1].map(|n| net.uplink(n).counters(Direction::Down).delivered_bytes);
    assert!(carried.iter().all(|bytes| *bytes > 400_000), "{carried:?}");
    eventually("the cap has been charged what the link has carried, to within 3%", || {
        let used = tunnel.client.status()["uplinks"][0]["used_bytes"].as_u64().unwrap();
        let both = [Direction::Up, Direction::Down].map(|way| net.uplink(0).counters(way).delivered_bytes);
        used.abs_diff(both[0] + both[1]) < used * 3 / 100
    });
}

#[test]
fn a_connection_that_meets_loss_changes_to_bbr() {
    let net = Network::emulated(&[modest().loss(0.03)]);
    block_udp(&net);
    let tunnel = Tunnel::with(&net, with_tcp);
    let download = tunnel.route().bulk(Direction::Down);
    download.wait_for_more(300_000);
    let has_bbr = net.server.sh("cat /proc/sys/net/ipv4/tcp_available_congestion_control").contains("bbr");
    eventually("the socket has BBR, if the kernel does", || {
        net.server.sh("ss -Hti sport = :443").contains("bbr") == has_bbr
    });
    download.finish();
}

#[test]
fn tcp_passes_both_kill_switches_under_a_full_tunnel_and_outlasts_the_servers_crash() {
    let net = Network::new(1);
    block_udp(&net);
    let mut tunnel = Tunnel::with(&net, |server, client| {
        server.interface("listen_tcp_port = 443\nkill_switch = true");
        client.interface("kill_switch = true");
        client.peer(&format!("fallback = 'tcp://[{SERVER_V6}]:443'\nallowed_ips = ['0.0.0.0/0', '::/0']"));
    });
    tunnel.route().exchange(5_000_000);
    tunnel.server.restart(Signal::SIGKILL);
    tunnel.route().wait_until_reachable();
    wait_for_carrier(&tunnel, "up0", "tcp");
}

#[test]
fn a_tcp_port_is_open_only_while_the_file_asks_and_is_not_dialled_while_udp_works() {
    let net = Network::new(1);
    let (mut server, mut client) = Config::pair();
    let released = server.clone();
    // A daemon that starts without a privileged port cannot take one later.
    server.interface("listen_tcp_port = 4885");
    client.peer(&format!("fallback = 'tcp://{SERVER_V4}:4885'"));
    let daemon = Daemon::start(&net.server, &released);
    for (config, listeners) in [(&released, 0), (&server, 2), (&released, 0), (&server, 2)] {
        daemon.write_config(config);
        daemon.ctl("reload");
        assert_eq!(net.server.sh("ss -Htln").lines().count(), listeners);
    }
    let tunnel = Tunnel { server: daemon, client: Daemon::start(&net.client, &client) };
    let call = tunnel.route().call();
    call.wait_for_more(100);
    assert_eq!(tcp_segments_sent(&net.client), 0);
}

#[test]
fn init_and_peer_add_set_up_the_fallback_on_a_port_that_is_free() {
    let net = Network::new(1);
    let set_up = |name: &str| {
        net.server.sh(&format!(
            "ctcpctl init /run/{name}.toml --endpoint {SERVER_V4} >&2
             ctcpctl peer add laptop --config /run/{name}.toml --output -"
        ))
    };
    assert!(set_up("first").contains(&format!("fallback = [\"tcp://{SERVER_V4}:443\"]")));
    let _web_server = net.server.enter(|| std::net::TcpListener::bind("[::]:443").unwrap());
    assert!(set_up("second").contains(&format!("fallback = [\"tcp://{SERVER_V4}:{PORT}\"]")));
}

/// Has nginx serve `vpn.test` with the manual's own lines, under the authority `/run/ca.pem` of the client.
/// `/run/other.pem` is an authority that has signed nothing.
fn start_nginx(net: &Network) -> Process {
    let manual = include_str!("../../../docs/fallback.md");
    let location = manual.split("```nginx").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    net.server.sh("cd /run
         new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes \"$@\"; }
         new -subj /CN=ca -keyout ca.key -out ca.pem
         new -subj /CN=other -keyout other.key -out other.pem
         new -subj /CN=site -keyout site.key -out site.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=DNS:vpn.test -addext basicConstraints=CA:FALSE");
    for authority in ["/run/ca.pem", "/run/other.pem"] {
        net.client.write(authority, net.server.read(authority));
    }
    net.client.write("/etc/hosts", format!("{SERVER_V4} vpn.test impostor.test\n"));
    let folders =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path /run;"));
    let config = format!(
        "daemon off; master_process off; user root root; pid /run/nginx.pid; error_log stderr; events {{}}
         http {{
             access_log off; {}
             server {{ listen 443 ssl; ssl_certificate /run/site.pem; ssl_certificate_key /run/site.key; {location} }}
         }}",
        folders.concat()
    );
    net.server.write("/run/nginx.conf", config);
    let nginx = net.server.spawn_sh("exec nginx -e stderr -c /run/nginx.conf");
    eventually("nginx listens", || net.server.sh("ss -Htln").contains(":443"));
    nginx
}

#[test]
fn wss_goes_through_nginx_but_only_with_a_trusted_certificate_for_its_name() {
    let net = Network::new(1);
    block_udp(&net);
    let _nginx = start_nginx(&net);
    let (mut server, mut client) = Config::pair();
    server.interface("listen_tcp_port = 4885");
    client.peer("fallback = 'wss://vpn.test/ctcp'");
    let mut tunnel =
        Tunnel { server: Daemon::start(&net.server, &server), client: Daemon::start(&net.client, &client) };
    let mut reload = |daemon: &Daemon, url: &str, authority: &str| {
        daemon.write_config(
            client.peer(&format!("fallback = 'wss://{url}'\nfallback_ca = '/run/{authority}.pem'")),
        );
        daemon.ctl("reload");
    };
    let refused = |url: &str, cause: &str| {
        eventually(&format!("doctor says of {url}: {cause}"), || {
            let report = tunnel.client.try_ctl("doctor --json").stdout;
            report.lines().any(|line| line.contains(url) && line.contains(cause))
        });
        assert_eq!(tunnel.client.peer()["state"], "connecting");
    };
    refused("vpn.test/ctcp", "UnknownIssuer");
    for (url, authority, cause) in [
        ("vpn.test/ctcp/", "other", "UnknownIssuer"),
        ("impostor.test/ctcp", "ca", "not valid for name"),
        ("vpn.test/elsewhere", "ca", "status 404"),
    ] {
        reload(&tunnel.client, url, authority);
        refused(url, cause);
    }

    reload(&tunnel.client, "vpn.test/ctcp", "ca");
    wait_for_carrier(&tunnel, "up0", "wss");
    tunnel.route().exchange(5_000_000);
    tunnel.server.restart(Signal::SIGKILL);
    tunnel.route().wait_until_reachable();

    tunnel.client.stop(Signal::SIGTERM);
    client.table["peer"][0].as_table_mut().unwrap().remove("fallback_ca");
    tunnel.client.write_config(&client);
    let _trusting = net.client.spawn_sh("SSL_CERT_FILE=/run/ca.pem exec ctcpd --config /etc/ctcp/ctcp0.toml");
    tunnel.route().wait_until_reachable();
}

#[test]
fn strangers_get_no_byte_hold_few_sockets_briefly_and_keep_no_peer_out() {
    let mut net = Network::new(1);
    let stranger = net.add_host("stranger");
    block_udp(&net);
    let (mut server, mut client) = Config::pair();
    with_tcp(&mut server, &mut client);
    let server = Daemon::start(&net.server, &server);
    let idle = server.descriptors();
    let upgrade = "GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
         Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nAuthorization: Bearer AAAAAAAAAAAAAAAAAAAAAAA=\r\n\r\n";
    let openings: [&[u8]; 5] =
        [b"", b"GET /", upgrade.as_bytes(), b"\x16\x03\x01\x02\x00", b"\x00\x02\x03\x00\x05"];
    let call = |opening: &[u8]| {
        let mut stream = TcpStream::connect((SERVER_V4, 443)).unwrap();
        stream.set_read_timeout(Some(PATIENCE / 2)).unwrap();
        stream.write_all(opening).unwrap();
        stream
    };

    let talker = stranger.enter(|| {
        let mut stream = call(b"");
        (0..1000).try_for_each(|_| stream.write_all(&[3; 10_000]))
    });
    assert!(talker.is_err(), "a stranger was let send 10 MB");
    let streams: Vec<_> = stranger.enter(|| openings.into_iter().cycle().take(300).map(call).collect());
    // One more may be on its way in, and one be ctcpctl's.
    assert!(server.descriptors() <= idle + 256 + 2);
    let tunnel = Tunnel { server, client: Daemon::start(&net.client, &client) };
    tunnel.route().wait_until_reachable();
    for mut stream in streams {
        let outcome = uninterrupted(|| stream.read(&mut [0])).map_err(|cause| cause.kind());
        assert!(matches!(outcome, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{outcome:?}");
    }
    eventually("only the peer's connection is left", || tunnel.server.descriptors() <= idle + 1);
    wait_for_carrier(&tunnel, "up0", "tcp");
}
