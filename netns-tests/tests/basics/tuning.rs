//! Block sizes and profiles, from the file and on a live session.

use netns_tests::*;
use serde_json::Value;

use crate::modest;

const PROFILES: [&str; 5] = ["ctcp", "sparse", "tcpnc", "fectcp", "tcp-rlc"];

/// A lossy link that knows priorities, as `tcp-rlc` needs.
fn network() -> Network {
    Network::emulated(&[modest().loss(0.03).each(|model| model.strict_priority = true)])
}

#[track_caller]
fn wait_for_both_ends(tunnel: &Tunnel, what: &str, holds: impl Fn(&Value) -> bool) {
    for daemon in [&tunnel.client, &tunnel.server] {
        eventually(&format!("the {} has {what}", daemon.host.name()), || holds(&daemon.peer()["tuning"]));
    }
}

/// Makes each change under traffic, from the client and the server in turn.
#[track_caller]
fn assert_changes_lose_nothing(changes: &[(&str, Value)]) {
    let net = network();
    let tunnel = Tunnel::up(&net);
    let (call, stream) = (tunnel.route().call(), tunnel.route().stream(Direction::Down, 1.0));
    for ((knob, value), daemon) in changes.iter().zip([&tunnel.client, &tunnel.server].into_iter().cycle()) {
        daemon.ctl(&format!("set {knob} {}", value.to_string().trim_matches('"')));
        wait_for_both_ends(&tunnel, &format!("{knob} at {value}"), |tuning| match value.as_str() {
            Some("auto") => tuning["pinned"][knob].is_null(),
            _ => tuning[knob] == *value,
        });
        call.wait_for_more(40);
        stream.wait_for_more(40_000);
    }
    stream.finish();
    call.finish().assert_perfect();
}

#[test]
fn numblks_and_blksize_change_at_both_ends_with_no_packet_lost() {
    assert_changes_lose_nothing(&[
        ("numblks", 8.into()),
        ("blksize", 16.into()),
        ("numblks", 2.into()),
        ("numblks", 64.into()),
        ("blksize", 1.into()),
        ("blksize", 64.into()),
        ("numblks", "auto".into()),
        ("blksize", "auto".into()),
    ]);
}

#[test]
fn a_value_out_of_range_is_refused_with_the_range_and_changes_nothing() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.tuning("numblks = 6"));
    for value in ["0", "100000", "many"] {
        let complaint = tunnel.client.try_ctl(&format!("set numblks {value}")).failure();
        assert!(complaint.contains("1 to 1024"), "{complaint}");
    }
    wait_for_both_ends(&tunnel, "the file's numblks", |tuning| tuning["numblks"] == 6);
}

#[test]
fn a_change_for_one_peer_leaves_the_others_alone() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |server, _| _ = server.admit("other"));
    tunnel.server.ctl("set numblks 7 --peer laptop");
    wait_for_both_ends(&tunnel, "7 blocks", |tuning| tuning["numblks"] == 7);
    assert!(tunnel.server.ctl("get numblks --peer laptop").contains('7'));
    let other = &tunnel.server.status()["peers"][1];
    assert!(other["name"] == "other" && other["tuning"]["pinned"]["numblks"].is_null(), "{other}");
}

#[test]
fn the_profile_changes_at_both_ends_with_no_packet_lost() {
    let changes: Vec<_> = PROFILES.into_iter().chain(["auto"]).map(|name| ("profile", name.into())).collect();
    assert_changes_lose_nothing(&changes);
}

#[test]
fn every_profile_carries_tcp_over_a_lossy_link() {
    for name in PROFILES {
        let (net, setting) = (network(), format!("profile = '{name}'"));
        let tunnel =
            Tunnel::with(&net, |server, client| _ = [server, client].map(|end| end.tuning(&setting)));
        wait_for_both_ends(&tunnel, &setting, |tuning| tuning["profile"] == name);
        tunnel.route().exchange(400_000);
        for daemon in [&tunnel.client, &tunnel.server] {
            assert!(daemon.peer()["tx_repairs"].as_u64() > Some(0), "{name} sent no repair");
        }
    }
}

#[test]
fn a_path_follows_the_keepalive_in_the_file_and_its_interfaces_mtu() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("keepalive = 7"));
    assert_eq!(tunnel.client.path("up0")["keepalive_s"], 7.0);
    net.client.ip("link set up0 mtu 1000");
    eventually("the path's MTU falls with no traffic to find that out", || {
        tunnel.client.path("up0")["mtu"] == 1000
    });
}
