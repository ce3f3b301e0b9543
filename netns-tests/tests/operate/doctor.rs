//! `doctor`, on hosts that really have the fault.

use netns_tests::*;

#[track_caller]
fn assert_names(daemon: &Daemon, fault: &str) {
    eventually(&format!("doctor says {fault:?}"), || daemon.try_ctl("doctor").stdout.contains(fault));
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
