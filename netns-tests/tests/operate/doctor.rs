//! `doctor`, on hosts that really have the fault.

use netns_tests::*;

#[track_caller]
fn assert_names(daemon: &Daemon, fault: &str) {
    eventually(&format!("doctor says {fault:?}"), || daemon.try_ctl("doctor").stdout.contains(fault));
}

/// The findings that are not ok.
fn complaints(daemon: &Daemon) -> Vec<String> {
    let report = daemon.try_ctl("doctor").stdout;
    report
        .lines()
        .filter(|line| line.starts_with("warning") || line.starts_with("problem"))
        .map(String::from)
        .collect()
}

#[test]
fn a_healthy_tunnel_has_no_drops_and_no_warnings_and_a_ping_crosses_it() {
    let net = Network::new(2);
    let tunnel = Tunnel::with(&net, |server, _| _ = server.interface("masquerade = true"));
    tunnel.client.wait_for_path("up1", "active");
    for daemon in [&tunnel.client, &tunnel.server] {
        assert_eq!(complaints(daemon), [""; 0]);
        assert!(daemon.ctl("doctor").contains("came back through the tunnel"));
        let status = daemon.ctl("status");
        assert!(!status.contains("dropped"), "{status}");
    }
}

#[test]
fn doctor_tells_where_a_ping_stops() {
    let net = Network::new(1);
    let (mut server, mut client) = Config::pair();
    client.interface("address = 'fd77::2/64'");
    let tunnel =
        Tunnel { server: Daemon::start(&net.server, &server), client: Daemon::start(&net.client, &client) };
    assert_names(&tunnel.client, "at fd77::1 came back through the tunnel");

    tunnel.server.write_config(server.peer("allowed_ips = 'fd77::9/128'"));
    tunnel.server.ctl("reload");
    assert_names(&tunnel.client, "entered the tunnel, and nothing came back");
    net.client
        .nft("table inet wall { chain out { type filter hook output priority 0; oifname ctcp0 drop; }; }");
    assert_names(&tunnel.client, "never entered the tunnel");
    net.client.ip("route add fd77::1/128 dev up0");
    assert_names(&tunnel.client, "are not routed into ctcp0");
}

#[test]
fn doctor_names_a_stray_route_an_edited_file_and_a_device_that_is_down() {
    let net = Network::new(1);
    let Tunnel { client, server: _server } = Tunnel::up(&net);
    net.client.ip("route add 198.51.100.0/24 dev ctcp0");
    assert_names(&client, "outside every peer's allowed_ips: 198.51.100.0/24");

    let edit =
        |more: &str| net.client.write(&client.config_path, net.client.read(&client.config_path) + more);
    edit("# Only a remark.\n");
    assert!(!client.try_ctl("doctor").stdout.contains("not reloaded"));
    edit("[tuning]\nnumblks = 8\n");
    assert_names(&client, "has not reloaded it");
    client.ctl("reload");
    assert!(!client.try_ctl("doctor").stdout.contains("not reloaded"));

    net.client.ip("link set ctcp0 down");
    assert_names(&client, "ctcp0 is down");
}

#[test]
fn doctor_names_a_kill_switch_that_a_crash_left_on() {
    let net = Network::new(1);
    let mut client = Daemon::start(&net.client, Config::pair().1.interface("kill_switch = true"));
    assert!(!client.try_ctl("doctor").stdout.contains("left on"));
    client.stop(Signal::SIGKILL);
    assert_names(&client, "the kill switch of ctcp0 was left on");
    net.client.sh("ctcpd --config /etc/ctcp/ctcp0.toml --cleanup");
    assert!(!client.try_ctl("doctor").stdout.contains("left on"));
}

#[test]
fn doctor_follows_the_forward_chain_in_both_directions_and_families() {
    let host = Host::new("server");
    let server = Daemon::start(&host, Config::server().interface("masquerade = true"));
    let dropped = |family: &str, forward: &str, user: &str| {
        host.nft(&format!(
            "table {family} filter {{
                chain user {{ {user}; }}
                chain FORWARD {{ type filter hook forward priority 0; {forward}; }}
            }}"
        ));
        let complaints = complaints(&server);
        host.nft(&format!("delete table {family} filter"));
        complaints
            .iter()
            .find_map(|line| Some(line.split_once("policy drops ")?.1.split_once(" ctcp0")?.0.to_owned()))
    };
    let docker =
        "policy drop; counter jump user; iifname docker0 accept; oifname docker0 ct state established accept";
    let zones = "ct state { established, related } accept; iifname vmap { ctcp0 : goto user }; reject";
    for (family, forward, user, expected) in [
        ("ip", docker, "return", Some("IPv4 packets from")),
        ("ip6", docker, "meta l4proto icmpv6 accept", Some("IPv6 packets from")),
        ("ip", docker, "iifname ctcp0 accept", Some("IPv4 replies to")),
        ("ip", docker, "iifname \"ctcp*\" accept; ip daddr 10.77.0.0/16 accept", None),
        (
            "inet",
            docker,
            "ip saddr 10.77.0.0/24 accept; ct state established accept",
            Some("IPv6 packets from"),
        ),
        ("inet", zones, "tcp dport 22 accept; drop", Some("IPv4 packets from")),
        ("inet", zones, "accept", None),
    ] {
        assert_eq!(dropped(family, forward, user).as_deref(), expected, "{family}: {forward}: {user}");
    }
}

#[test]
fn doctor_names_dns_that_goes_around_a_full_tunnel_or_gets_no_reply() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("allowed_ips = ['0.0.0.0/0', '::/0']"));
    net.client.ip("address add 192.168.1.23/24 dev up0");
    net.client.write("/etc/resolv.conf", "nameserver 192.168.1.1\n");
    assert_names(&tunnel.client, "DNS goes around the tunnel, to 192.168.1.1");
    net.client.write("/etc/resolv.conf", format!("nameserver {INSIDE_V4}\n"));
    assert_names(&tunnel.client, "DNS goes through the tunnel to 10.77.0.1, and gets no reply");
}

#[test]
fn doctor_names_two_machines_on_one_key() {
    let mut net = Network::new(1);
    let other = net.add_host("other");
    let (server, client) = Config::pair();
    let server = Daemon::start(&net.server, &server);
    let _clients = [&net.client, &other].map(|host| Daemon::start(host, &client));
    let routes = [&net.client, &other].map(|host| Route::new(host, &net.server, INSIDE_V4));
    eventually("the server notices", || {
        routes.iter().for_each(|route| _ = route.ping());
        server.peer()["duplicate_key"] == true
    });
    assert_names(&server, "two machines use the same private key as laptop");
}

#[test]
fn doctor_names_a_missing_tun_device() {
    let report = Host::new("bare").try_sh("mount -t tmpfs none /dev/net; ctcpctl doctor");
    assert!(!report.ok() && report.stdout.contains("no TUN device"), "{report}");
}

#[test]
fn doctor_tells_why_there_is_no_handshake() {
    let net = Network::new(1);
    let (mut server_config, mut client_config) = Config::pair();
    let client = Daemon::start(&net.client, &client_config);
    assert_names(&client, "no handshake with server");
    client.wait_for_path("up0", "blocked");
    for command in ["doctor", "status"] {
        let said = client.try_ctl(command).stdout;
        assert!(said.contains("may be down") && !said.contains("UDP is blocked"), "{said}");
    }
    assert!(!client.try_ctl("doctor").ok());

    let known = server_config.clone();
    let server = Daemon::start(
        &net.server,
        server_config.peer(&format!("public_key = '{}'", Keys::generate().public)),
    );
    assert_names(&server, "a key that no peer here has");

    server.write_config(&known);
    client.write_config(client_config.peer(&format!("preshared_key = '{}'", Keys::generate().private)));
    client.ctl("reload");
    server.ctl("reload");
    assert_names(&client, "has another preshared_key");
}

#[test]
fn doctor_names_blocked_udp_forwarding_and_an_overlap() {
    let net = Network::new(2);
    net.router.nft(
        "table inet wall { chain through { type filter hook forward priority 0; iifname down1 meta l4proto udp drop; }; }",
    );
    let tunnel = Tunnel::with(&net, |server, _| _ = server.interface("masquerade = true"));
    assert_names(&tunnel.client, "path up1 of server: UDP is blocked");

    assert_names(&tunnel.server, "IPv4 forwarding is on");
    net.server.forward(false);
    assert_names(&tunnel.server, "sysctl -w net.ipv4.ip_forward=1");

    net.client.ip("address add 10.77.0.200/25 dev up0");
    assert_names(&tunnel.client, "10.77.0.0/24 overlaps the subnet 10.77.0.128/25 of up0");
}
