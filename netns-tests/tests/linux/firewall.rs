//! The kill switch and masquerading, and leaving the host as it was.

use netns_tests::*;

use crate::support::*;

/// Whether anything gets out beside the tunnel: by the routing table, by an uplink, or to the local network.
fn leaks(net: &Network) -> bool {
    let pings = ["-I up0 10.200.0.1", "-I up0 fd00:200::1", "10.1.0.1", "10.200.0.1", "fd00:200::1"];
    pings.iter().any(|target| net.client.try_sh(&format!("ping -nqc1 -W0.2 {target}")).ok())
}

fn with_kill_switch(net: &Network) -> Tunnel {
    Tunnel::with(net, |_, client| _ = client.interface("kill_switch = true").peer(FULL_TUNNEL))
}

#[test]
fn the_kill_switch_outlasts_a_crash_until_it_is_lifted() {
    let net = Network::new(1);
    let before = host_state(&net.client);
    eventually("the network works", || leaks(&net));
    let mut tunnel = with_kill_switch(&net);
    assert!(!leaks(&net));
    let lift = format!("ctcpd --config {CONFIG} --cleanup");
    assert!(net.client.try_sh(&lift).failure().contains("already running"));

    tunnel.client.stop(Signal::SIGKILL);
    assert!(!leaks(&net));
    tunnel.client.restart(Signal::SIGKILL);
    tunnel.route().exchange(100_000);

    net.client.ip("link delete ctcp0");
    assert!(!tunnel.client.wait().success());
    assert!(tunnel.client.log().contains("--cleanup") && !leaks(&net));
    net.client.sh(&lift);
    assert_eq!(host_state(&net.client), before);
}

#[test]
fn the_kill_switch_lets_ipv6_find_its_router_and_is_restored_when_the_ruleset_is_flushed() {
    let net = Network::new(1);
    let endpoint = format!("endpoint = '[{SERVER_V6}]:{PORT}'");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.interface("kill_switch = true").peer(&endpoint));
    let rules = net.client.sh("nft list ruleset");
    for damage in ["flush ruleset", "flush table inet ctcp_ctcp0"] {
        net.client.nft(damage);
        eventually("the table is back", || net.client.sh("nft list ruleset") == rules);
    }
    assert!(!leaks(&net));
    net.client.ip("neighbour flush all");
    tunnel.route().exchange(100_000);
}

#[test]
fn a_reload_turns_the_kill_switch_and_masquerading_on_and_off() {
    let (net, (_, mut config)) = (Network::new(1), Config::pair());
    let daemon = Daemon::start(&net.client, &config);
    let plain = host_state(&net.client);
    for on in [true, false] {
        daemon.write_config(config.interface(&format!("kill_switch = {on}\nmasquerade = {on}")));
        daemon.ctl("reload");
        assert_eq!(net.client.sh("nft list ruleset").contains("masquerade"), on);
        assert_eq!(net.client.read("/proc/sys/net/ipv4/ip_forward").trim() == "1", on);
        eventually("the kill switch is as configured", || leaks(&net) != on);
    }
    assert_eq!(host_state(&net.client), plain);
}

#[test]
fn every_change_is_undone_at_exit_and_at_the_start_after_a_crash() {
    let (net, (_, plain)) = (Network::new(2), Config::pair());
    net.client.sysctl("net.ipv4.conf.all.rp_filter", "1");
    net.client.sysctl("net.ipv4.conf.up1.forwarding", "1");
    net.client.sysctl("net.ipv4.conf.all.accept_redirects", "0");
    net.client.nft("table inet theirs { chain input { type filter hook input priority 0; }; }");
    net.client.ip("rule add from 10.1.0.2 table 7");
    let before = host_state(&net.client);
    let mut invasive = plain.clone();
    invasive.interface("kill_switch = true\nmasquerade = true").peer(FULL_TUNNEL);

    let mut daemon = Daemon::start(&net.client, &invasive);
    let running = host_state(&net.client);
    daemon.restart(Signal::SIGKILL);
    assert_eq!(host_state(&net.client), running);
    assert!(daemon.stop(Signal::SIGINT).success());
    assert_eq!(host_state(&net.client), before);

    Daemon::start(&net.client, &invasive).stop(Signal::SIGKILL);
    let mut daemon = Daemon::start(&net.client, &plain);
    assert!(!host_state(&net.client).contains("ctcp_ctcp0") && !net.client.ip("rule").contains("fwmark"));
    daemon.stop(Signal::SIGTERM);
    assert_eq!(host_state(&net.client), before);
}

#[test]
fn forwarding_that_was_on_before_stays_on() {
    let net = Network::new(1);
    net.server.forward(true);
    let before = host_state(&net.server);
    Daemon::start(&net.server, Config::server().interface("masquerade = true")).stop(Signal::SIGTERM);
    assert_eq!(host_state(&net.server), before);
}

#[test]
fn only_the_kill_switch_and_masquerading_need_nftables() {
    let (net, (server, mut client)) = (Network::new(1), Config::pair());
    let _server = Daemon::start(&net.server, &server);
    let no_tools = [("PATH", "/run/empty")];
    net.client.sh("mount -t tmpfs none /usr/sbin");
    let mut plain = launch(&net.client, client.peer(FULL_TUNNEL), &no_tools);
    Route::new(&net.client, &net.server, INSIDE_V4).wait_until_reachable();
    assert!(plain.stop(Signal::SIGTERM).success());
    let complaint = launch(&net.client, client.interface("kill_switch = true"), &no_tools).output().failure();
    assert!(complaint.contains("install the nftables package"), "{complaint}");
}
