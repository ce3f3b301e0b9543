//! From nothing to a tunnel, with `init` and `peer`.

use std::net::IpAddr;

use netns_tests::*;

const CONFIG: &str = "/etc/ctcp/ctcp0.toml";

/// Runs the daemon in `folder`, or else on the PATH, from the usual file.
pub fn start(host: &Host, folder: &str) -> Process {
    let daemon = host.spawn_sh(&format!("exec {folder}ctcpd --config {CONFIG}"));
    eventually("ctcpd responds", || host.try_sh(&format!("{folder}ctcpctl status")).ok());
    daemon
}

/// The README's steps, with the binaries in `folder`. Returns the two daemons once data has crossed.
pub fn quick_start(net: &Network, folder: &str) -> [Process; 2] {
    net.server.sh(&format!("{folder}ctcpctl init"));
    let server = start(&net.server, folder);
    net.server.sh(&format!("cd /run && {folder}ctcpctl peer add laptop"));
    net.client.write(CONFIG, net.server.read("/run/laptop.toml"));
    let client = start(&net.client, folder);
    let route = Route::new(&net.client, &net.server, INSIDE_V4);
    route.wait_until_reachable();
    route.download(200_000);
    [server, client]
}

#[test]
fn init_and_peer_add_make_a_bonded_laptop_that_reaches_beyond_the_server() {
    let net = Network::new(2).with_nat();
    // It has no route back to the tunnel, so only masquerading can make it answer.
    let beyond = Host::new("beyond");
    Wire::veth((&net.server, "eth1"), (&beyond, "eth0"));
    for (host, device, n) in [(&net.server, "eth1", 1), (&beyond, "eth0", 2)] {
        host.ip(&format!(
            "address add 10.201.0.{n}/24 dev {device}\naddress add fd00:201::{n}/64 dev {device}\nlink set {device} up"
        ));
    }
    // With no name server there, the server's relay replies with an error at once.
    net.server.write("/etc/resolv.conf", "nameserver 127.0.0.1\n");
    let _daemons = quick_start(&net, "");

    for address in ["10.201.0.2", "fd00:201::2"] {
        let route = Route::new(&net.client, &beyond, address.parse::<IpAddr>().unwrap());
        route.wait_until_reachable();
        route.download(200_000);
    }
    eventually("both uplinks are active", || {
        net.client.sh("ctcpctl status").matches(" active ").count() == 2
    });
    let reports = [&net.client, &net.server].map(|host| host.sh("ctcpctl doctor"));
    assert!(reports[0].contains("DNS goes through the tunnel, to 10.77.0.1"), "{}", reports[0]);
    assert!(reports.iter().all(|report| !report.contains("warning")), "{reports:#?}");
}

#[test]
fn peers_come_and_go_while_another_keeps_its_session() {
    let mut net = Network::new(1);
    let phone = net.add_host("phone");
    let tunnel = Tunnel::up(&net);
    let call = tunnel.route().call();

    phone.write(CONFIG, tunnel.server.ctl("peer add phone --output -"));
    let _daemon = start(&phone, "");
    let route = Route::new(&phone, &net.server, INSIDE_V4);
    route.wait_until_reachable();
    assert_eq!(tunnel.server.try_ctl("peer list --json").json()["peers"][1]["state"], "connected");

    tunnel.server.ctl("peer remove phone");
    assert!(!route.ping());
    assert!(!net.server.read(CONFIG).contains("phone"));
    call.wait_for_more(10);
    call.finish().assert_perfect();
}

#[test]
fn a_peer_added_while_the_daemon_is_stopped_is_admitted_when_it_starts() {
    let net = Network::new(1);
    net.server.sh(&format!("ctcpctl init --no-masquerade --endpoint {SERVER_V6}"));
    net.client.write(CONFIG, net.server.sh("ctcpctl peer add laptop -o -"));
    let _daemons = [start(&net.client, ""), start(&net.server, "")];
    Route::new(&net.client, &net.server, INSIDE_V4).wait_until_reachable();
}

#[test]
fn another_users_daemon_cannot_choose_the_file_that_root_rewrites() {
    const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    let host = Host::new("server");
    if !host.try_sh(&format!("{AS_NOBODY} true")).ok() {
        return eprintln!("skipped: in a user namespace the lab has only one user");
    }
    host.sh("mkdir /run/theirs && cd /run/theirs && cp \"$(command -v ctcpd)\" .");
    let mut config = Config::server();
    config.interface("control_socket = 'sock'\nstate_file = 'state'\npublic_endpoint = '192.0.2.1:4885'");
    host.write("/run/theirs/theirs.toml", config.to_string());
    host.sh("chown -R 65534 /run/theirs");
    let powers = "--inh-caps +net_admin,+dac_override --ambient-caps +net_admin,+dac_override";
    let _daemon =
        host.spawn_sh(&format!("cd /run/theirs && exec {AS_NOBODY} {powers} ./ctcpd --config theirs.toml"));
    eventually("ctcpd responds", || host.try_sh("ctcpctl status --socket /run/theirs/sock").ok());
    // The owner of the path says nothing of who listens there.
    host.sh("chown 0 /run/theirs/sock");

    let add = |flags: &str| host.try_sh(&format!("ctcpctl peer add laptop --output - {flags}"));
    assert!(add("").failure().contains(&format!("{CONFIG}: no such file")));
    assert!(add("--socket /run/theirs/sock").failure().contains("runs as user 65534"));
    assert_eq!(host.read("/run/theirs/theirs.toml"), config.to_string());
    add("--config /run/theirs/theirs.toml").success();
    assert!(host.sh("ctcpctl status --socket /run/theirs/sock").contains("laptop"));
}
