//! Restarts, cleanups and neighbouring tunnels: nothing leaks, and nobody is stranded.

use netns_tests::*;

use crate::support::*;

fn with_kill_switch(net: &Network, more: &str) -> Daemon {
    Daemon::start(
        &net.client,
        Config::pair().1.interface("kill_switch = true").interface(more).peer(FULL_TUNNEL),
    )
}

#[test]
fn a_restart_keeps_the_kill_switch_even_if_the_file_is_broken() {
    let net = Network::new(1);
    let before = host_state(&net.client);
    let mut daemon = with_kill_switch(&net, "");
    assert!(daemon.stop(Signal::SIGUSR2).success());
    let good = net.client.read(CONFIG);
    let unsettable_dns = good.replace("kill_switch", "dns = '10.77.0.1'\nkill_switch");
    net.client.sh("mount --bind -o ro /etc/resolv.conf /etc/resolv.conf");
    for bad in [good.replace("kill_switch", "kill_swich"), unsettable_dns] {
        net.client.write(CONFIG, bad);
        assert!(net.client.try_sh(&format!("ctcpd --config {CONFIG}")).failure().contains("--cleanup"));
        assert!(!pings(&net.client, "10.200.0.1"));
    }
    net.client.write(CONFIG, good);
    daemon.restart(Signal::SIGTERM);
    daemon.stop(Signal::SIGTERM);
    assert_eq!(host_state(&net.client), before);
}

#[test]
fn cleanup_works_with_a_file_that_is_broken_renamed_inside_or_gone() {
    let net = Network::new(2);
    net.client.sysctl("net.ipv4.conf.all.rp_filter", "1");
    let before = host_state(&net.client);
    let elsewhere = "control_socket = '/run/other/work.sock'";
    for (more, damage) in [
        ("", "echo '[interface' >"),
        ("", "sed -i 's/^name = \"work\"/name = \"play\"/'"),
        ("", "rm"),
        (elsewhere, "echo 'not toml' >>"),
    ] {
        let mut daemon = with_kill_switch(&net, &format!("name = 'work'\nmasquerade = true\n{more}"));
        let cleanup = format!("ctcpd --config {} --cleanup", daemon.config_path);
        net.client.sh(&format!("{damage} {}", daemon.config_path));
        assert!(net.client.try_sh(&cleanup).failure().contains("already running"));
        daemon.stop(Signal::SIGKILL);
        net.client.sh(&cleanup);
        assert_eq!(host_state(&net.client), before, "after {damage}");
    }
}

#[test]
fn forwarding_stays_on_until_the_last_tunnel_that_needs_it_stops() {
    let host = Host::new("server");
    let before = host_state(&host);
    let start = |n: u16, folder: &str| {
        let own = format!(
            "name = 'ctcp{n}'\naddress = '10.8{n}.0.1/24'\nlisten_port = {}\ncontrol_socket = '{folder}/{n}.sock'",
            PORT + n
        );
        Daemon::start(&host, Config::server().interface("masquerade = true").interface(&own))
    };
    let forwards = || host.read("/proc/sys/net/ipv4/ip_forward").trim() == "1";
    let (mut first, mut second) = (start(0, "/run/ctcp"), start(1, "/run/ctcp"));
    first.restart(Signal::SIGKILL);
    first.stop(Signal::SIGTERM);
    assert!(forwards());
    second.stop(Signal::SIGTERM);
    assert_eq!(host_state(&host), before);

    let (mut first, _apart) = (start(0, "/run/ctcp"), start(1, "/run/apart"));
    first.stop(Signal::SIGTERM);
    assert!(forwards());
}
