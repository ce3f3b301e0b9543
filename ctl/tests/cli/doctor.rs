//! What `doctor` makes of a daemon's reports.

use ctcp_api::control::{Host, Lookup, Network, Portal, Status, UplinkState};
use ctcp_proto::status::{PathState, PeerState, PeerStatus};
use ctcp_proto::{Carrier, Mode};
use serde_json::Value;

use crate::scene::{Scene, status};

/// What is not ok about a healthy laptop after `harm`, as "level: message". The machine itself is left out.
fn diagnose(harm: impl FnOnce(&mut Status, &mut Host)) -> Vec<String> {
    let endpoint = "192.0.2.1:4885";
    let lookup = Lookup {
        peer: "server".into(),
        endpoint: endpoint.into(),
        addresses: vec![endpoint.parse().unwrap()],
    };
    let mut host =
        Host { lookups: vec![lookup], networks: vec![network("192.168.1.23/24")], ..Host::default() };
    let mut status = status();
    harm(&mut status, &mut host);
    let scene = Scene::new();
    status.interface.config = scene.path("none.toml").display().to_string();
    scene.serve_reports(status, host);
    let report: Value = serde_json::from_str(&scene.run("doctor --json").stdout).unwrap();
    let findings = report["findings"].as_array().unwrap().iter();
    findings
        .filter(|finding| {
            finding["level"] != "ok" && finding["check"] != "tun" && finding["check"] != "config"
        })
        .inspect(|finding| assert!(finding["remedy"].is_string(), "{finding}"))
        .map(|finding| {
            format!("{}: {}", finding["level"].as_str().unwrap(), finding["message"].as_str().unwrap())
        })
        .collect()
}

fn network(address: &str) -> Network {
    Network { interface: "wlan0".into(), address: address.parse().unwrap() }
}

#[track_caller]
fn assert_found(finding: &str, harm: impl FnOnce(&mut Status, &mut Host)) {
    let findings = diagnose(harm);
    assert!(findings.iter().any(|found| found.starts_with(finding)), "{findings:#?}");
}

#[test]
fn a_healthy_laptop_gets_no_complaint() {
    assert_eq!(diagnose(|_, _| {}), [""; 0]);
}

#[test]
fn each_fault_is_named_with_a_remedy() {
    assert_found("problem: no handshake with server", |status, _| {
        status.peers[0].state = PeerState::Connecting
    });
    assert_found("problem: path wwan0 of server: UDP is blocked on the way out", |status, _| {
        status.peers[0].paths[1].state = PathState::BlockedOut;
    });
    assert_found("problem: IPv6 forwarding is off", |status, _| status.interface.masquerade = true);
    assert_found("problem: the tunnel's subnet 10.77.0.0/24 overlaps", |_, host| {
        host.networks.push(network("10.1.2.3/8"));
    });
    assert_found("warning: 192.168.1.0/25 in allowed_ips overlaps", |status, _| {
        status.peers[0].allowed_ips.push("192.168.1.0/25".into());
    });
    assert_found("problem: the endpoint 192.0.2.1:4885 of server does not", |_, host| {
        host.lookups[0].addresses.clear()
    });
    assert_found("problem: no uplink is usable", |status, _| status.uplinks.clear());
    assert_found("warning: uplink wwan0 has used up", |status, _| {
        status.uplinks[1].state = UplinkState::Capped
    });
}

#[test]
fn the_hosts_own_faults_are_named() {
    assert_found("problem: ctcp0 is down", |_, host| host.tunnel_down = true);
    assert_found(
        "problem: a route on ctcp0 leads outside every peer's allowed_ips: 10.8.0.0/15",
        |status, host| {
            status.peers[0].allowed_ips = ["10.8.0.0/17", "10.8.128.0/17"].map(String::from).into();
            let routes = ["10.77.0.0/24", "fe80::/64", "ff00::/8", "10.8.0.0/16", "10.8.0.0/15"];
            host.tunnel_routes = routes.map(|route| route.parse().unwrap()).into();
        },
    );
    assert!(diagnose(|_, host| host.config_changed = true)[0].ends_with("the daemon has not reloaded it"));
}

#[test]
fn a_shared_key_is_a_fact_at_the_server_and_a_suspicion_at_a_client() {
    assert_found("problem: two machines use the same private key", |status, _| {
        status.peers[0].duplicate_key = true
    });
    assert_found("warning: server has lost this end's session 3", |status, _| {
        status.peers[0].sessions_lost = 3
    });
    assert_eq!(diagnose(|status, _| status.peers[0].sessions_lost = 2), [""; 0]);
}

#[test]
fn udp_is_blamed_only_when_the_peer_is_heard_another_way() {
    assert_found("problem: path wwan0 of server: UDP is blocked in both", |status, _| {
        status.peers[0].paths[1].state = PathState::Blocked;
    });
    let findings = diagnose(|status, _| {
        status.peers[0].state = PeerState::Connecting;
        status.peers[0].paths.iter_mut().for_each(|path| path.state = PathState::Blocked);
    });
    assert_eq!(findings, ["problem: no handshake with server at 192.0.2.1:4885"]);
}

#[test]
fn a_portal_is_named_in_place_of_blocked_udp() {
    let findings = diagnose(|status, _| {
        status.peers[0].paths[0].state = PathState::Blocked;
        status.uplinks[0].portal = Some(Portal { host: "login.test".into(), ..Portal::default() });
    });
    assert_eq!(findings, ["warning: uplink wlan0 is behind a captive portal at login.test"]);
}

#[test]
fn a_fallback_and_a_backup_in_use_are_named_where_they_are_dialled() {
    let harm = |status: &mut Status| {
        let paths = &mut status.peers[0].paths;
        (paths[0].degraded, paths[1].mode, paths[1].carrier) = (true, Mode::Backup, Carrier::Wss);
    };
    let findings = diagnose(|status, _| harm(status));
    assert!(findings[0].ends_with("so the backup wwan0 is in use"), "{findings:?}");
    assert!(findings[1].contains("wwan0 of server has fallen back on wss"), "{findings:?}");
    let at_the_server = diagnose(|status, host| {
        harm(status);
        host.lookups.clear();
    });
    assert_eq!(at_the_server, [""; 0]);
}

#[test]
fn a_client_that_is_switched_off_and_a_modem_that_is_not_plugged_in_are_no_faults() {
    let findings = diagnose(|status, _| {
        status.interface.listen_port = Some(4885);
        status.peers.push(PeerStatus { name: "phone".into(), ..PeerStatus::default() });
        status.uplinks[1].interface = "ww*".into();
        status.uplinks[1].state = UplinkState::Absent;
    });
    assert_eq!(findings, [""; 0]);
}

#[test]
fn without_a_daemon_the_file_is_checked_instead() {
    let scene = Scene::new();
    std::fs::write(scene.path("bad.toml"), "[interface]\nmtu = big\n").unwrap();
    let run = scene.run("doctor --socket sock --config bad.toml");
    assert!(run.code == 1 && run.stdout.contains("no daemon") && run.stdout.contains("line 2"), "{run:?}");
}
