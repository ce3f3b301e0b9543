//! Uplinks that cost money: modes, the monthly cap, and the file that remembers it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::thread::{scope, sleep};
use std::time::Duration;

use netns_tests::*;

use crate::support::*;

const STATE_FILE: &str = "/var/lib/ctcp/usage.json";

/// What probes and keepalives may cost an unused uplink in the few seconds of a test.
const UPKEEP: u64 = 20_000;

fn with_cellular(net: &Network, rule: &str) -> Tunnel {
    Tunnel::with(net, |_, client| {
        client.interface(&format!("state_file = '{STATE_FILE}'")).uplink("up0", "").uplink("up1", rule);
    })
}

/// IP bytes that the cellular link carries, both ways together, during `work`.
fn cellular_bytes(net: &Network, work: impl FnOnce()) -> u64 {
    let total = || {
        [Direction::Up, Direction::Down]
            .map(|way| net.uplink(1).counters(way).offered_bytes)
            .iter()
            .sum::<u64>()
    };
    let before = total();
    work();
    total() - before
}

fn used(daemon: &Daemon) -> u64 {
    uplink(daemon, "up1")["used_bytes"].as_u64().unwrap()
}

/// The cellular link is the quicker, and WiFi needs repairs: neither is a reason to use it.
fn tempting() -> Network {
    Network::emulated(&[Shape::new(8.0, 60.0).loss(0.03), Shape::new(8.0, 10.0)])
}

#[test]
fn a_backup_uplink_is_used_only_while_the_others_are_down() {
    let net = tempting();
    let tunnel = with_cellular(&net, "mode = 'backup'");
    tunnel.client.wait_for_path("up1", "standby");
    assert!(cellular_bytes(&net, || tunnel.route().exchange(700_000)) < UPKEEP);
    net.uplink(0).set_outage(true);
    assert!(cellular_bytes(&net, || tunnel.route().exchange(200_000)) > 400_000);
    net.uplink(0).set_outage(false);
    [&tunnel.client, &tunnel.server].into_iter().for_each(|daemon| daemon.wait_for_path("up1", "standby"));
    assert!(cellular_bytes(&net, || tunnel.route().exchange(300_000)) < UPKEEP);
}

#[test]
fn an_overflow_uplink_carries_only_what_the_others_cannot() {
    let net = tempting();
    let tunnel = with_cellular(&net, "mode = 'overflow'");
    let streams = [Direction::Up, Direction::Down].map(|direction| tunnel.route().stream(direction, 1.5));
    streams[1].wait_for_more(200_000);
    assert!(cellular_bytes(&net, || streams[1].wait_for_more(400_000)) < 2 * UPKEEP);
    drop(streams);
    // One flow that has left slow start early might never ask for more than the WiFi has.
    let route = tunnel.route();
    let downloads = || scope(|threads| (0..4).for_each(|_| _ = threads.spawn(|| route.download(1_000_000))));
    assert!(cellular_bytes(&net, downloads) > 800_000);
}

#[test]
fn a_backup_relieves_a_link_that_answers_but_is_of_no_use() {
    let net = tempting();
    let tunnel = with_cellular(&net, "mode = 'backup'");
    tunnel.client.wait_for_path("up1", "standby");
    let stream = tunnel.route().bulk(Direction::Down);
    net.uplink(0).set_loss(0.7);
    eventually("the WiFi is degraded", || tunnel.server.path("up0")["degraded"] == true);
    assert!(cellular_bytes(&net, || stream.wait_for_more(1_000_000)) > 500_000);
}

#[test]
fn an_uplink_that_is_off_carries_nothing_even_when_it_is_the_only_one() {
    let net = tempting();
    let tunnel = with_cellular(&net, "mode = 'off'");
    net.uplink(0).set_outage(true);
    assert!(!tunnel.route().ping());
    assert_eq!((used(&tunnel.client), &tunnel.client.path("up1")["state"]), (0, &"off".into()));
}

#[test]
fn a_cap_stops_both_directions_until_the_reset_day_whatever_the_clock_does_before() {
    let net = Network::emulated(&[narrow(), narrow()]);
    preload_odd_kernel(&net.client);
    let mut tunnel = with_cellular(&net, "data_cap = 500000\nreset_day = 15");
    let stream = tunnel.route().bulk(Direction::Down);
    eventually("the cap is reached", || uplink(&tunnel.client, "up1")["state"] == "capped");
    stream.wait_for_more(500_000);
    assert!(cellular_bytes(&net, || stream.wait_for_more(500_000)) < UPKEEP);
    assert!((500_000..800_000).contains(&used(&tunnel.client)), "{}", used(&tunnel.client));
    drop(stream);

    set_oddity(&net.client, "wall", -400 * 86_400);
    tunnel.client.restart(Signal::SIGKILL);
    assert_eq!(uplink(&tunnel.client, "up1")["state"], "capped");
    set_oddity(&net.client, "wall", 0);
    assert!(cellular_bytes(&net, || tunnel.route().upload(300_000)) < UPKEEP);
    set_oddity(&net.client, "wall", 32 * 86_400);
    tunnel.client.wait_for_path("up1", "active");
    assert!(used(&tunnel.client) < 100_000);
}

#[test]
fn usage_survives_sigkill_and_restarts_and_an_idle_daemon_does_not_write() {
    let net = Network::new(2);
    let mut tunnel = with_cellular(&net, "data_cap = '100 MB'");
    assert_each_carries(&tunnel, &["up1"]);
    let counted = used(&tunnel.client);
    eventually("usage is saved", || {
        let text = fs::read(net.client.path(STATE_FILE)).unwrap_or_default();
        let saved = serde_json::from_slice::<serde_json::Value>(&text).unwrap_or_default();
        saved["uplinks"]["up1"]["bytes"].as_u64() > Some(counted - 100_000)
    });
    tunnel.client.restart(Signal::SIGKILL);
    assert!(used(&tunnel.client) > counted - 100_000);

    let inode = || fs::metadata(net.client.path(STATE_FILE)).unwrap().ino();
    let before = inode();
    tunnel.route().wait_until_reachable();
    sleep(Duration::from_secs(1));
    assert_eq!(inode(), before);
    let counted = used(&tunnel.client);
    tunnel.client.restart(Signal::SIGTERM);
    assert!(used(&tunnel.client) >= counted);
}

#[test]
fn a_damaged_or_newer_state_file_is_reported_and_kept() {
    for (text, complaint, kept_as) in [
        ("{\"version\": 1, \"upl", "damaged", format!("{STATE_FILE}.damaged1")),
        ("{\"version\": 2}", "newer release", STATE_FILE.to_owned()),
    ] {
        let net = Network::new(2);
        net.client.write(STATE_FILE, text);
        let mut tunnel = with_cellular(&net, "data_cap = '1 GB'");
        assert_each_carries(&tunnel, &["up1"]);
        assert!(tunnel.client.stop(Signal::SIGTERM).success());
        assert!(tunnel.client.log().contains(complaint));
        assert_eq!(net.client.read(&kept_as), text);
    }
}

#[test]
fn two_daemons_with_one_interface_name_keep_their_usage_apart() {
    let net = Network::new(1);
    let mut server = Config::server();
    for name in ["first", "second"] {
        let mut daemon = Daemon::start(&net.client, server.admit(name).uplink("up0", "data_cap = '1 GB'"));
        eventually("a handshake is counted", || uplink(&daemon, "up0")["used_bytes"].as_u64() > Some(0));
        daemon.stop(Signal::SIGTERM);
    }
    assert_eq!(fs::read_dir(net.client.path("/var/lib/ctcp")).unwrap().count(), 2);
}
