//! Which interfaces become uplinks, on hosts that are set up in different ways.

use netns_tests::*;

use crate::support::*;

#[test]
fn every_interface_with_a_default_route_is_used_as_it_comes_and_goes() {
    let mut net = Network::new(3);
    net.unplug(1);
    net.client.ip("route delete default dev up2\nroute delete ::/0 dev up2");
    let tunnel = Tunnel::up(&net);
    wait_for_uplinks(&tunnel.client, &["up0"]);
    net.plug(1);
    net.configure(2);
    wait_for_uplinks(&tunnel.client, &["up0", "up1", "up2"]);
    net.unplug(0);
    wait_for_uplinks(&tunnel.client, &["up1", "up2"]);
    assert_each_carries(&tunnel, &["up1", "up2"]);
}

#[test]
fn neither_the_tunnel_nor_one_stacked_on_it_becomes_an_uplink() {
    let mut net = Network::new(2);
    net.unplug(1);
    let tunnel = Tunnel::up(&net);
    let (_, mut inner) = Config::pair();
    inner.interface("name = 'inner'\naddress = '10.78.0.2/24'");
    inner.peer("endpoint = '10.77.0.1:1'\nallowed_ips = '10.78.0.0/24'");
    let _inner = Daemon::start(&net.client, &inner);
    net.client.ip("link add bound type vxlan id 1 remote 10.77.0.1 dstport 4789 dev ctcp0
                   link add routed type vxlan id 2 remote 10.77.0.1 dstport 4789
                   link add link routed name over type macvlan
                   link set bound up
                   link set routed up
                   link set over up
                   address add 10.79.0.2/24 dev bound
                   address add 10.80.0.2/24 dev routed
                   address add 10.81.0.2/24 dev over
                   route add default dev ctcp0 metric 1
                   route add default dev inner metric 2
                   route add default dev bound metric 3
                   route add default dev routed metric 4
                   route add default dev over metric 5");
    // Once the daemon has seen this, it has seen all that came before.
    net.plug(1);
    wait_for_uplinks(&tunnel.client, &["up0", "up1"]);
    for interface in ["ctcp0", "bound"] {
        assert!(
            tunnel
                .client
                .try_ctl(&format!("uplink add {interface}"))
                .failure()
                .contains("through this tunnel")
        );
    }
    tunnel.route().exchange(200_000);
}

#[test]
fn an_older_tunnel_is_used_when_nothing_else_leads_to_the_peer() {
    let net = Network::new(1);
    for (host, remote, own) in [(&net.client, "fd00:1::1", 2), (&net.router, "fd00:1::2", 1)] {
        host.ip(&format!(
            "link add clat type vxlan id 1 remote {remote} dstport 4789
             link set clat up
             address add 10.7.0.{own}/24 dev clat"
        ));
    }
    net.client.ip("address flush dev up0 to 10.0.0.0/8\nroute add default via 10.7.0.1");
    let tunnel = Tunnel::up(&net);
    assert_eq!(tunnel.client.path("clat")["state"], "active");
}

#[test]
fn a_pattern_picks_uplinks_and_ctcpctl_changes_them_under_a_connection() {
    let net = Network::new(3);
    net.client.ip("link set up2 down\nlink set up2 name wwan7\nlink set wwan7 up");
    net.client.ip("route add default via 10.3.0.1 dev wwan7 metric 102");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.uplink("wwan*", "").uplink("usb?", ""));
    let (daemon, stream) = (&tunnel.client, tunnel.route().stream(Direction::Down, 2.0));
    wait_for_uplinks(daemon, &["wwan7", "usb?"]);
    assert_eq!(uplink(daemon, "usb?")["state"], "absent");

    daemon.ctl("uplink add up1");
    daemon.ctl("uplink remove wwan*");
    daemon.ctl("uplink remove usb?");
    daemon.ctl("reload");
    wait_for_uplinks(daemon, &["up1"]);
    daemon.wait_for_path("up1", "active");
    stream.wait_for_more(100_000);

    daemon.ctl("uplink add up0");
    daemon.ctl("uplink mode up1 backup");
    daemon.wait_for_path("up1", "standby");
    assert!(daemon.ctl("uplink").contains("backup"));
    assert!(daemon.try_ctl("uplink remove eth9").failure().contains("no uplink eth9"));
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn a_wildcard_takes_no_link_without_a_default_route_and_a_dropped_link_gets_a_warning() {
    let (net, (_, config)) = (Network::new(2), Config::pair());
    let _container = attach(&net.client, "docker0", 70);
    let daemon = Daemon::start(&net.client, config.clone().uplink("*", ""));
    wait_for_uplinks(&daemon, &["up0", "up1"]);
    daemon.write_config(config.clone().uplink("up1", ""));
    daemon.ctl("reload");
    assert!(daemon.log().contains("up0 is not used") && !daemon.log().contains("docker0"));
}

#[test]
fn two_modems_with_one_subnet_and_address_both_carry_traffic_under_strict_rp_filter() {
    let (mut net, mut modems) = (Network::new(0), Vec::new());
    net.client.sysctl("net.ipv4.conf.all.rp_filter", "1");
    for n in 0..2 {
        let (modem, name) = (net.add_host(&format!("modem{n}")), format!("wwan{n}"));
        Wire::veth((&net.client, &name), (&modem, "usb"));
        modem.forward(true);
        modem.ip("address add 10.8.0.1/24 dev usb");
        modem.nft(
            "table ip nat { chain out { type nat hook postrouting priority 100; oifname up0 masquerade; }; }",
        );
        net.client.ip(&format!("address add 10.8.0.100/24 dev {name}"));
        net.client.ip(&format!("route add default via 10.8.0.1 dev {name} metric {}", 100 + n));
        modems.push(modem);
    }
    assert_each_carries(&Tunnel::up(&net), &["wwan0", "wwan1"]);
}

#[test]
fn an_uplink_with_only_ipv4_and_one_with_only_ipv6_reach_a_list_or_a_name() {
    let net = Network::new(2);
    net.client.sh("ip -6 address flush dev up0 scope global; ip -4 address flush dev up1");
    net.client.write("/etc/hosts", format!("{SERVER_V4} vpn.test\n{SERVER_V6} vpn.test\n"));
    for endpoint in [format!("['{SERVER_V4}:{PORT}', '[{SERVER_V6}]:{PORT}']"), format!("'vpn.test:{PORT}'")]
    {
        let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = {endpoint}")));
        assert_each_carries(&tunnel, &["up0", "up1"]);
        assert_eq!(tunnel.client.path("up1")["remote"], format!("[{SERVER_V6}]:{PORT}"));
    }
}

#[test]
fn strict_rp_filter_stops_no_uplink_of_a_full_tunnel_and_is_put_back() {
    let net = Network::new(2);
    for scope in ["all", "up0", "up1"] {
        net.client.sysctl(&format!("net.ipv4.conf.{scope}.rp_filter"), "1");
    }
    net.server.sysctl("net.ipv4.conf.all.rp_filter", "1");
    let before = host_state(&net.client);
    let mut tunnel = Tunnel::with(&net, |_, client| _ = client.peer(FULL_TUNNEL));
    net.client.sysctl("net.ipv4.conf.up1.rp_filter", "1");
    assert_each_carries(&tunnel, &["up0", "up1"]);
    tunnel.client.restart(Signal::SIGKILL);
    tunnel.client.stop(Signal::SIGTERM);
    assert_eq!(host_state(&net.client), before);
}

#[test]
fn a_server_with_several_addresses_answers_from_the_one_that_was_dialled() {
    // The NAT lets nothing else through.
    let net = Network::new(1).with_nat();
    net.server
        .ip("address add 10.200.0.3/24 dev eth0\naddress add fd00:200::3/64 dev eth0 nodad preferred_lft 0");
    for endpoint in ["10.200.0.3:4885", "[fd00:200::3]:4885"] {
        let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '{endpoint}'")));
        tunnel.route().exchange(200_000);
        assert_eq!(tunnel.client.path("up0")["remote"], endpoint);
    }
}

#[test]
fn a_peer_on_the_same_link_needs_no_default_route() {
    let net = Network::new(0);
    Wire::veth((&net.client, "direct"), (&net.server, "direct"));
    net.client.ip("address add 10.9.0.2/24 dev direct");
    net.server.ip("address add 10.9.0.1/24 dev direct\naddress add fe80::1/64 dev direct nodad");
    for endpoint in ["10.9.0.1:4885", "[fe80::1]:4885"] {
        let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '{endpoint}'")));
        assert_each_carries(&tunnel, &["direct"]);
    }
}

#[test]
fn a_peer_on_the_same_host_needs_no_interface_at_all() {
    let host = Host::new("alone");
    let (server, mut client) = Config::pair();
    let _server = Daemon::start(&host, &server);
    for endpoint in ["127.0.0.1:4885", "[::1]:4885", "localhost:4885"] {
        client.interface("name = 'ctcp1'").peer(&format!("endpoint = '{endpoint}'"));
        Daemon::start(&host, &client).wait_for_path("lo", "active");
    }
}

#[test]
fn default_routes_may_share_an_entry_or_live_in_tables_of_their_own() {
    let net = Network::new(3);
    net.client.ip("route flush 0.0.0.0/0
                   route add default nexthop via 10.1.0.1 nexthop via 10.2.0.1
                   route add default via 10.3.0.1 table 3
                   rule add from 10.3.0.2 table 3");
    assert_each_carries(&Tunnel::up(&net), &["up0", "up1", "up2"]);
}

#[test]
fn a_change_that_is_lost_in_a_netlink_overrun_is_noticed_all_the_same() {
    let mut net = Network::new(2);
    net.unplug(1);
    let tunnel = Tunnel::up(&net);
    tunnel.client.signal(Signal::SIGSTOP);
    let routes = (0..5000).map(|n| format!("route add blackhole 10.99.{}.{}\n", n / 250, n % 250));
    net.client.write("/run/routes", routes.collect::<String>());
    net.client.sh("ip -batch /run/routes");
    net.plug(1);
    let drops = net.client.sh("awk 'NR > 1 { sum += $9 } END { print sum }' /proc/net/netlink");
    assert_ne!(drops.trim(), "0", "the test has not caused an overrun");
    tunnel.client.signal(Signal::SIGCONT);
    tunnel.client.wait_for_path("up1", "active");
}

#[test]
fn an_uplink_with_no_good_address_of_its_own_borrows_one_and_never_the_tunnels() {
    let net = Network::new(4);
    net.client
        .sh("for n in 0 1 2; do ip address flush dev up$n scope global; done; ip -4 address flush dev up3");
    net.client.ip("address add fd00:200:1::2/128 dev lo nodad
                   address add 10.60.0.2/32 dev lo
                   address add fd00:61::2/128 dev lo nodad
                   address add fe80::2/64 dev up0 nodad
                   address add fe80::2/64 dev up1 nodad
                   route replace default via fe80::1 dev up0 metric 100
                   route replace default via fe80::1 dev up1 metric 101 src fd00:61::2
                   route replace default via 10.3.0.1 dev up2 metric 102 onlink
                   address change fd00:4::2/64 dev up3 nodad preferred_lft 0");
    net.router.ip("address add fe80::1/64 dev down0 nodad
                   address add fe80::1/64 dev down1 nodad
                   route add fd00:200:1::2 via fe80::2 dev down0
                   route add fd00:61::2 via fe80::2 dev down1
                   route add 10.60.0.2 dev down2");
    let endpoints = format!("endpoint = ['{SERVER_V4}:{PORT}', '[{SERVER_V6}]:{PORT}']");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&endpoints));
    assert_each_carries(&tunnel, &["up0", "up1", "up2", "up3"]);
}

#[test]
fn a_link_local_address_alone_reaches_a_server_that_is_the_router() {
    let net = Network::new(0);
    Wire::veth((&net.client, "direct"), (&net.server, "direct"));
    net.server.ip("address add fe80::1/64 dev direct nodad");
    net.client.ip("route add default via fe80::1 dev direct");
    let tunnel =
        Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '[{SERVER_V6}]:{PORT}'")));
    assert_each_carries(&tunnel, &["direct"]);
}

#[test]
fn routes_may_use_nexthop_objects_and_groups_of_them_that_change() {
    let net = Network::new(3);
    net.client.sysctl("net.ipv4.nexthop_compat_mode", "0");
    net.client.sh("ip -6 route flush default");
    net.client.ip("route flush 0.0.0.0/0
                   nexthop add id 1 via 10.1.0.1 dev up0
                   nexthop add id 2 via 10.2.0.1 dev up1
                   nexthop add id 3 via 10.3.0.1 dev up2
                   nexthop add id 9 group 2
                   route add 0.0.0.0/0 nhid 1 metric 1
                   route add 0.0.0.0/0 nhid 9 metric 2");
    let tunnel = Tunnel::up(&net);
    wait_for_uplinks(&tunnel.client, &["up0", "up1"]);
    net.client.ip("nexthop replace id 9 group 2/3");
    wait_for_uplinks(&tunnel.client, &["up0", "up1", "up2"]);
    assert_each_carries(&tunnel, &["up0", "up1", "up2"]);
}

#[test]
fn an_alias_a_label_or_a_name_that_is_not_utf_8_hides_no_uplink() {
    let net = Network::new(3);
    net.client.sh(r"odd=$(printf 'caf\351')
        ip link set up0 alias $odd
        ip link property add dev up0 altname other$odd
        ip -4 address flush dev up1
        ip address add 10.2.0.2/24 dev up1 label up1:$odd
        ip route add default via 10.2.0.1 metric 101
        ip link set up2 down
        ip link set up2 name $odd up
        ip route add default via 10.3.0.1 metric 102");
    let tunnel = Tunnel::up(&net);
    for uplink in ["up0", "up1", "caf:e9"] {
        tunnel.client.wait_for_path(uplink, "active");
    }
}
