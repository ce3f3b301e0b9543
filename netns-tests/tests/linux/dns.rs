//! The resolver that `dns` sets, and the server's relay. `make test-systemd` has the real resolvers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use netns_tests::*;

use crate::mocks::{Mock, resolver};
use crate::support::*;

const RESOLV_CONF: &str = "/etc/resolv.conf";
const QUERY: &[u8] = b"\x00\x07\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x04site\x04test\x00\x00\x01\x00\x01";
const SERVFAIL: u8 = 2;

fn name_server(host: &Host, own: &str, answer: &'static str) -> Mock {
    resolver(host, own, move |_| vec![ip(answer)])
}

/// Puts a program in /run/fake that logs how it was called and what it read, and then runs `tail`.
pub fn fake(host: &Host, program: &str, tail: &str) {
    let log = format!("echo \"{program} $*\" >>/run/calls");
    let input = "while read -r line; do echo \"$line\" >>/run/calls; done";
    write_script(host, &format!("/run/fake/{program}"), &format!("{log}\n{input}\n{tail}"));
}

const ONLY_FAKES: &[(&str, &str)] = &[("PATH", "/run/fake")];

fn calls(host: &Host) -> String {
    std::fs::read_to_string(host.path("/run/calls")).unwrap_or_default()
}

pub fn start_with_fakes(host: &Host, config: &Config) -> Process {
    let daemon = launch(host, config, ONLY_FAKES);
    eventually("ctcpd answers", || host.try_sh("ctcpctl status").ok());
    daemon
}

/// What the C library makes of a name.
fn resolve(host: &Host) -> String {
    host.try_sh("getent ahostsv4 site.test").stdout.split(' ').next().unwrap_or_default().to_owned()
}

fn ask(host: &Host, server: &str) -> Option<Vec<u8>> {
    let server = SocketAddr::new(ip(server), 53);
    let socket = host.udp_socket((ip(if server.is_ipv4() { "0.0.0.0" } else { "::" }), 0));
    socket.connect(server).ok()?;
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send(QUERY).ok()?;
    let mut answer = [0; 512];
    let len = uninterrupted(|| socket.recv(&mut answer)).ok()?;
    Some(answer[..len].to_vec())
}

fn with_dns(net: &Network) -> Tunnel {
    Tunnel::with(net, |server, client| {
        server.interface("masquerade = true");
        client.interface("dns = '10.77.0.1'").peer(FULL_TUNNEL);
    })
}

#[test]
fn a_full_tunnel_resolves_through_the_server_and_never_asks_the_router() {
    let net = Network::new(1);
    let _servers = (
        name_server(&net.router, "0.0.0.0", "192.0.2.66"),
        name_server(&net.server, "127.0.0.1", "192.0.2.1"),
    );
    net.client.write(RESOLV_CONF, "nameserver 10.1.0.1\n");
    assert_eq!(resolve(&net.client), "192.0.2.66");
    let mut tunnel = with_dns(&net);
    assert_eq!(resolve(&net.client), "192.0.2.1");
    assert!(ask(&net.client, "fd77::1").unwrap().ends_with(&[192, 0, 2, 1]));
    assert_eq!(ask(&net.client, "10.1.0.1"), None);

    // As a DHCP client does when it renews a lease.
    for renewal in ["echo 'nameserver 10.1.0.1' >/etc/new; mv /etc/new", "echo 'nameserver  10.1.0.1' >"] {
        net.client.sh(&format!("{renewal} {RESOLV_CONF}"));
        eventually("the setting is back", || resolve(&net.client) == "192.0.2.1");
    }
    assert!(tunnel.client.stop(Signal::SIGTERM).success());
    assert_eq!(net.client.read(RESOLV_CONF), "nameserver  10.1.0.1\n");
    assert_eq!(resolve(&net.client), "192.0.2.66");
}

#[test]
fn the_relay_fails_at_once_with_no_upstream_serves_tcp_and_yields_to_the_owners_name_server() {
    let net = Network::new(1);
    let _tunnel = with_dns(&net);
    assert_eq!(ask(&net.client, "10.77.0.1").unwrap()[3] & 0xf, SERVFAIL);

    let upstream = net.server.enter(|| TcpListener::bind("127.0.0.1:53")).unwrap();
    let mut client = net.client.enter(|| TcpStream::connect("10.77.0.1:53")).unwrap();
    let framed = [&[0, QUERY.len() as u8], QUERY].concat();
    client.write_all(&framed).unwrap();
    let (mut relay, mut heard) = (upstream.accept().unwrap().0, vec![0; framed.len()]);
    relay.read_exact(&mut heard).unwrap();
    relay.write_all(&heard).unwrap();
    client.read_exact(&mut heard).unwrap();
    assert_eq!(heard, framed);

    let _own = name_server(&net.server, "10.77.0.1", "192.0.2.9");
    assert_eq!(resolve(&net.client), "192.0.2.9");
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
fn a_tool_that_claims_success_is_not_believed_and_the_file_comes_back_even_after_a_reboot() {
    let (host, (_, mut config)) = (Host::new("laptop"), Config::pair());
    fake(&host, "resolvconf", "");
    let before = host.read(RESOLV_CONF);
    start_with_fakes(&host, config.interface("dns = '10.77.0.1'")).stop(Signal::SIGKILL);
    assert_eq!(host.sh("grep ^nameserver /etc/resolv.conf"), "nameserver 10.77.0.1\n");
    host.sh(&format!("rm -r /run/ctcp; ctcpd --config {CONFIG} --cleanup"));
    assert_eq!(host.read(RESOLV_CONF), before);
}

#[test]
fn dns_with_no_way_to_set_it_is_an_error_that_leaves_nothing_behind() {
    let (host, (_, mut config)) = (Host::new("laptop"), Config::pair());
    let before = host_state(&host);
    host.sh("mount --bind -o ro /etc/resolv.conf /etc/resolv.conf");
    config.interface("dns = '10.77.0.1'\nkill_switch = true\nmasquerade = true").peer(FULL_TUNNEL);
    let complaint = launch(&host, &config, ONLY_FAKES).output().failure();
    assert!(complaint.contains(RESOLV_CONF) && complaint.contains("Read-only"), "{complaint}");
    assert_eq!(host_state(&host), before);
}
