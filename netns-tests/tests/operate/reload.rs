//! Changing the file under a running daemon.

use netns_tests::*;

fn start(net: &Network) -> (Tunnel, Config) {
    let mut kept = None;
    let tunnel = Tunnel::with(net, |server, _| kept = Some(server.clone()));
    (tunnel, kept.unwrap())
}

fn peer_count(daemon: &Daemon) -> usize {
    daemon.status()["peers"].as_array().unwrap().len()
}

#[test]
fn reload_and_sighup_apply_changes_and_drop_no_packet() {
    let net = Network::new(1);
    let (tunnel, mut config) = start(&net);
    let call = tunnel.route().call();
    tunnel.server.ctl("set blksize 16");

    config.admit("second");
    tunnel.server.write_config(config.tuning("numblks = 5"));
    net.server.sh("ctcpctl reload --config /etc/ctcp/ctcp0.toml");
    assert_eq!(peer_count(&tunnel.server), 2);
    eventually("the client follows", || tunnel.client.peer()["tuning"]["numblks"] == 5);
    assert_eq!(tunnel.server.ctl("get blksize --peer laptop"), "16\n");

    config.admit("third");
    tunnel.server.write_config(&config);
    tunnel.server.signal(Signal::SIGHUP);
    eventually("the third peer is there", || peer_count(&tunnel.server) == 3);
    call.wait_for_more(10);
    call.finish().assert_perfect();
}

#[test]
fn a_bad_file_leaves_the_running_configuration_in_force() {
    let net = Network::new(1);
    let (tunnel, mut config) = start(&net);
    config.admit("second");
    let (good, key) = (config.to_string(), &config.keys.private);
    let _taken = net.server.udp_socket(([0, 0, 0, 0], 5000));
    for (bad, cause) in [
        (good.replace("listen_port", "listen_prot"), "did you mean \"listen_port\""),
        (good.replace(&format!("{key}\""), key), "not valid TOML"),
        (good.replace("4885", "5000"), "5000"),
        (String::new(), "no [interface]"),
    ] {
        net.server.write(&tunnel.server.config_path, bad);
        let message = tunnel.server.try_ctl("reload").failure();
        assert!(message.contains(cause) && !message.contains(key), "{message}");
        tunnel.server.signal(Signal::SIGHUP);
        eventually("SIGHUP is refused too", || tunnel.server.log().matches(cause).count() >= 2);
        assert_eq!(peer_count(&tunnel.server), 1);
    }
    assert!(!tunnel.server.log().contains(key));
    tunnel.route().exchange(100_000);
}
