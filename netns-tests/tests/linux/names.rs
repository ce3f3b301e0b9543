//! Endpoints that are names, and the resolver that `dns` sets.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use netns_tests::*;

use crate::support::*;

/// Answers every question for an IPv4 address with the one that it holds, for as long as it is held.
fn name_server(host: &Host, address: Ipv4Addr) -> Arc<Mutex<Ipv4Addr>> {
    let (socket, answer) = (host.udp_socket((Ipv4Addr::UNSPECIFIED, 53)), Arc::new(Mutex::new(address)));
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let held = Arc::downgrade(&answer);
    thread::spawn(move || {
        let mut query = [0; 512];
        while let Some(answer) = held.upgrade() {
            let Ok((len, asker)) = socket.recv_from(&mut query) else { continue };
            let mut reply = query[..len].to_vec();
            reply[2..4].copy_from_slice(&[0x81, 0x80]);
            if reply.ends_with(&[0, 1, 0, 1]) {
                reply[7] = 1;
                reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4]);
                reply.extend(answer.lock().unwrap().octets());
            }
            _ = socket.send_to(&reply, asker);
        }
    });
    answer
}

fn renumber_server(net: &Network) {
    net.server.ip("address delete 10.200.0.2/24 dev eth0
                   address add 10.200.0.9/24 dev eth0
                   route add default via 10.200.0.1");
}

/// Puts a program in /run/fake that logs how it was called and what it read, and then runs `tail`.
fn fake(host: &Host, program: &str, tail: &str) {
    let log = format!("echo \"{program} $*\" >>/run/calls");
    let input = "while read -r line; do echo \"$line\" >>/run/calls; done";
    write_script(host, &format!("/run/fake/{program}"), &format!("{log}\n{input}\n{tail}"));
}

const ONLY_FAKES: &[(&str, &str)] = &[("PATH", "/run/fake")];

fn calls(host: &Host) -> String {
    std::fs::read_to_string(host.path("/run/calls")).unwrap_or_default()
}

fn start_with_fakes(host: &Host, config: &Config) -> Process {
    let daemon = launch(host, config, ONLY_FAKES);
    eventually("ctcpd answers", || host.try_sh("ctcpctl status").ok());
    daemon
}

#[test]
fn a_connection_follows_a_name_whose_address_changes() {
    let net = Network::new(1);
    net.client.write("/etc/hosts", "10.200.0.2 vpn.test\n");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'"));
    let stream = tunnel.route().stream(Direction::Up, 1.0);
    renumber_server(&net);
    net.client.write("/etc/hosts", "10.200.0.9 vpn.test\n");
    eventually("the new address is dialled", || tunnel.client.path("up0")["remote"] == "10.200.0.9:4885");
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn a_name_is_resolved_under_a_full_tunnel_with_dns_and_a_kill_switch_while_the_tunnel_is_down() {
    let mut net = Network::new(1);
    let provider = net.add_host("provider");
    let answer = name_server(&provider, Ipv4Addr::new(10, 200, 0, 2));
    net.client.write("/etc/resolv.conf", "nameserver 10.100.0.2\n");
    fake(&net.client, "resolvconf", "echo 'nameserver 10.77.0.1' >/etc/resolv.conf");
    let (server, mut client) = Config::pair();
    client
        .interface("dns = '10.77.0.1'\nkill_switch = true")
        .peer(FULL_TUNNEL)
        .peer("endpoint = 'vpn.test:4885'");
    let _daemons = (Daemon::start(&net.server, &server), start_with_fakes(&net.client, &client));
    let stream = Route::new(&net.client, &net.server, INSIDE_V4).stream(Direction::Up, 1.0);
    stream.wait_for_more(20_000);
    renumber_server(&net);
    *answer.lock().unwrap() = Ipv4Addr::new(10, 200, 0, 9);
    eventually("the new address is dialled", || {
        net.client.sh("ctcpctl status --json").contains("10.200.0.9:4885")
    });
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn a_name_is_resolved_over_the_second_uplink_when_the_first_is_dead() {
    let mut net = Network::emulated(&[narrow(), narrow()]);
    let provider = net.add_host("provider");
    let IpAddr::V4(server) = SERVER_V4 else { unreachable!() };
    let _answer = name_server(&provider, server);
    net.client.write("/etc/resolv.conf", "nameserver 10.100.0.2\n");
    net.uplink(0).set_outage(true);
    Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'")).route().exchange(50_000);
}

#[test]
fn a_resolver_that_never_answers_blocks_neither_packets_nor_the_exit() {
    let net = Network::new(1);
    let _mute = net.client.udp_socket((Ipv4Addr::LOCALHOST, 53));
    net.client.write("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n");
    let endpoints = format!("endpoint = ['vpn.test:{PORT}', '{SERVER_V4}:{PORT}']");
    let mut tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&endpoints));
    tunnel.route().exchange(200_000);
    eventually("the failure is logged", || tunnel.client.log().contains("cannot resolve vpn.test"));
    assert!(tunnel.client.stop(Signal::SIGTERM).success());
}

#[test]
fn dns_is_set_through_systemd_resolved_changed_by_a_reload_and_reverted_at_exit() {
    let (host, (_, mut config)) = (Host::new("laptop"), Config::pair());
    fake(&host, "resolvectl", "");
    let mut daemon = start_with_fakes(&host, config.interface("dns = ['10.77.0.1', 'fd77::1']"));
    assert_eq!(calls(&host), "resolvectl dns ctcp0 10.77.0.1 fd77::1\nresolvectl domain ctcp0 ~.\n");
    host.write(CONFIG, config.interface("dns = '10.77.0.53'").to_string());
    host.sh("ctcpctl reload");
    assert!(calls(&host).contains("resolvectl dns ctcp0 10.77.0.53\n"));
    daemon.stop(Signal::SIGTERM);
    assert!(calls(&host).ends_with("resolvectl revert ctcp0\n"));
}

#[test]
fn dns_falls_back_to_resolvconf_whose_stale_entry_is_cleared_at_the_next_start() {
    let (host, (_, plain)) = (Host::new("laptop"), Config::pair());
    fake(&host, "resolvectl", "exit 1");
    fake(&host, "resolvconf", "");
    start_with_fakes(&host, plain.clone().interface("dns = '10.77.0.1'")).stop(Signal::SIGKILL);
    assert!(calls(&host).ends_with("ctcp0 -m 0 -x\nnameserver 10.77.0.1\n"), "{}", calls(&host));
    start_with_fakes(&host, &plain).stop(Signal::SIGTERM);
    assert_eq!(calls(&host).matches("resolvconf -d").count(), 1);
}

#[test]
fn dns_with_no_tool_to_set_it_is_an_error_that_leaves_nothing_behind() {
    let (host, (_, mut config)) = (Host::new("laptop"), Config::pair());
    let before = host_state(&host);
    config.interface("dns = '10.77.0.1'\nkill_switch = true\nmasquerade = true").peer(FULL_TUNNEL);
    let complaint = launch(&host, &config, ONLY_FAKES).output().failure();
    assert!(
        complaint.contains("resolvconf is not installed") && complaint.contains("openresolv"),
        "{complaint}"
    );
    assert_eq!(host_state(&host), before);
}
