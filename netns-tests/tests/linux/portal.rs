//! Captive portals.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use netns_tests::*;

use crate::mocks::{Mock, resolver, web_server};
use crate::support::*;

/// The portal's pages, its payments, and a site that has nothing to do with it. The hotspot lets all three be
/// reached, so only the laptop keeps a browser from them.
const LOGIN: &str = "10.100.0.2";
const PAY: &str = "10.100.0.3";
const PAY_V6: &str = "fd00:100::2";
const BANK: &str = "10.100.0.4";

/// The hotspot on `up0`, which sends every web request to a name that only its own name server knows.
struct Hotspot {
    net: Network,
    names: Mock,
    _garden: (Host, [Mock; 4]),
}

impl Hotspot {
    fn new(uplinks: usize) -> Hotspot {
        let mut net = Network::new(uplinks);
        let garden = net.add_host("garden");
        garden.ip(&format!("address add {PAY}/24 dev up0\naddress add {BANK}/24 dev up0"));
        net.router.nft(
            "table inet portal {
                 chain web { type nat hook prerouting priority -100; iifname down0 ip daddr != 10.100.0.0/24 tcp dport 80 redirect; }
                 chain wall { type filter hook forward priority 0; iifname down0 oifname != extra0 drop; }
             }",
        );
        let names = resolver(&net.router, "10.1.0.1", |name| {
            let known = [
                ("login.wifi.test", LOGIN),
                ("pay.test", PAY),
                ("pay.test", PAY_V6),
                ("bank.test", BANK),
                ("nas.test", BANK),
                ("a.localhost", BANK),
                ("vpn.test", BANK),
            ];
            known.iter().filter(|(it, _)| *it == name).map(|(_, address)| ip(address)).collect()
        });
        net.client.write("/etc/resolv.conf", "nameserver 10.1.0.1\n");
        net.client.write("/etc/hosts", "10.77.0.9 nas.test\n");
        let form = "200 OK\r\n\r\n<a href='http://bank.test/'></a><form action='http://pay.test:8081/'>
                    <img src='//nas.test/'><img src='//a.localhost/'><img src='//VPN.test./'>";
        let sites = [
            web_server(&net.router, 80, "302 Found\r\nLocation: http://login.wifi.test:8080/?id=7\r\n\r\n"),
            web_server(&garden, 8080, form),
            web_server(&garden, 8081, "200 OK\r\n\r\n"),
            web_server(&garden, 80, "200 OK\r\n\r\n"),
        ];
        Hotspot { net, names, _garden: (garden, sites) }
    }

    /// A full tunnel with `dns` and the kill switch, once the portal has been recognised.
    fn start(&self) -> Tunnel {
        let (server, mut client) = Config::pair();
        client.interface("dns = '10.77.0.1'\nkill_switch = true").peer(FULL_TUNNEL);
        client.peer(&format!("endpoint = ['{SERVER_V4}:{PORT}', 'vpn.test:{PORT}']"));
        let server = Daemon::start(&self.net.server, &server);
        let tunnel = Tunnel { server, client: Daemon::start(&self.net.client, &client) };
        eventually("the portal is recognised", || uplink(&tunnel.client, "up0")["portal"].is_object());
        tunnel
    }

    /// As a browser does. `patience` is for connecting.
    fn fetches(&self, host: &str, port: u16, patience: Duration) -> bool {
        let found =
            self.net.client.try_sh(&format!("RES_OPTIONS='timeout:1 attempts:1' getent ahosts {host}"));
        let fetch = || {
            let address = SocketAddr::new(found.stdout.split(' ').next()?.parse().ok()?, port);
            let mut stream = self.net.client.enter(|| TcpStream::connect_timeout(&address, patience)).ok()?;
            stream.set_read_timeout(Some(PATIENCE)).unwrap();
            stream.write_all(b"GET / HTTP/1.0\r\n\r\n").ok()?;
            let mut page = String::new();
            stream.read_to_string(&mut page).ok().filter(|_| page.contains("200 OK"))
        };
        fetch().is_some()
    }

    fn is_open(&self, host: &str, port: u16) -> bool {
        self.fetches(host, port, PATIENCE)
    }

    fn is_shut(&self, host: &str, port: u16) -> bool {
        !self.fetches(host, port, Duration::from_millis(300))
    }

    fn state(&self) -> String {
        host_state(&self.net.client) + &self.net.client.sh("cat /etc/hosts /etc/resolv.conf")
    }
}

#[test]
fn a_portal_is_named_and_only_its_own_hosts_are_open_until_the_user_has_signed_in() {
    let hotspot = Hotspot::new(1);
    let tunnel = hotspot.start();
    let (daemon, before) = (&tunnel.client, hotspot.state());
    for report in [daemon.ctl("status"), daemon.try_ctl("doctor").stdout] {
        assert!(report.contains("up0 is behind a captive portal at login.wifi.test"), "{report}");
    }
    assert!(hotspot.is_shut(LOGIN, 8080));

    let said = daemon.ctl("portal");
    for part in ["http://login.wifi.test:8080/?id=7", "80, 443, 8081 of pay.test", PAY, "5 min"] {
        assert!(said.contains(part), "{said}");
    }
    assert!(!said.contains(BANK) && !said.contains("vpn.test"), "{said}");
    assert!(
        hotspot.is_open("login.wifi.test", 8080)
            && hotspot.is_open(PAY, 8081)
            && hotspot.is_open(PAY_V6, 8081)
    );
    assert!(hotspot.is_shut(LOGIN, 8081) && hotspot.is_shut(BANK, 80) && hotspot.is_shut("bank.test", 80));
    assert!(!hotspot.names.asked().contains(&"bank.test".into()));

    hotspot.net.router.nft("delete table inet portal");
    tunnel.route().wait_until_reachable();
    eventually("all is closed again", || hotspot.state() == before);
    assert!(uplink(daemon, "up0")["portal"].is_null() && uplink(daemon, "up0")["sign_in"].is_null());
    assert!(daemon.try_ctl("portal up0").failure().contains("needs no sign-in"));
}

#[test]
fn more_can_be_opened_beside_a_working_tunnel_and_it_closes_on_request_or_in_time() {
    let hotspot = Hotspot::new(2);
    let tunnel = hotspot.start();
    let (daemon, before) = (&tunnel.client, hotspot.state());
    let stream = tunnel.route().stream(Direction::Down, 0.5);
    assert!(daemon.try_ctl("portal --allow a/b").failure().contains("is no host"));
    assert!(daemon.try_ctl("portal eth9").failure().contains("is no uplink"));

    daemon.ctl("portal up0 --allow bank.test");
    assert!(hotspot.is_open("bank.test", 80));
    daemon.ctl("portal --close");
    assert_eq!(hotspot.state(), before);

    assert!(daemon.ctl("portal --all").contains("for every program"));
    assert!(!hotspot.net.client.read("/etc/hosts").contains("bank.test"));
    assert!(hotspot.is_open("bank.test", 80) && hotspot.is_shut(BANK, 8081));
    assert!(!pings(&hotspot.net.client, "10.2.0.1"));

    daemon.try_ctl("portal --duration 1");
    eventually("the time is up", || hotspot.state() == before);
    stream.wait_for_more(10_000);
    stream.finish();
}

#[test]
fn the_opening_closes_in_time_even_after_a_crash_and_a_cleanup_unpins_the_names() {
    let hotspot = Hotspot::new(1);
    let before = hotspot.state();
    let mut tunnel = hotspot.start();
    // On a busy machine the time may be up before the crash.
    eventually("it is open at the crash", || {
        tunnel.client.try_ctl("portal --duration 3");
        tunnel.client.stop(Signal::SIGKILL);
        let is_open = hotspot.state().contains("chain portal {");
        if !is_open {
            tunnel.client.restart(Signal::SIGKILL);
        }
        is_open
    });
    eventually("the kernel has closed it", || hotspot.is_shut(LOGIN, 8080));
    hotspot.net.client.sh(&format!("ctcpd --config {CONFIG} --cleanup"));
    assert_eq!(hotspot.state(), before);
}

#[test]
fn the_servers_own_web_page_is_no_portal_and_a_healthy_uplink_asks_nothing() {
    let net = Network::new(2);
    net.router.nft("table inet wall { chain c { type filter hook forward priority 0; iifname down0 meta l4proto udp drop; }; }");
    let site = web_server(&net.server, 80, "301 Moved\r\nLocation: https://www.example.test/\r\n\r\n");
    let healthy = resolver(&net.router, "10.2.0.1", |_| Vec::new());
    let tunnel = Tunnel::up(&net);
    eventually("the first check has ended", || site.asked().len() >= 2);
    assert!(uplink(&tunnel.client, "up0")["portal"].is_null());
    assert!(tunnel.client.try_ctl("portal").failure().contains("nothing was opened"));
    assert_eq!(healthy.asked(), [""; 0]);
}

#[test]
fn a_page_of_the_users_choice_is_asked_in_place_of_the_server_or_nothing_is() {
    let mut hotspot = Hotspot::new(1);
    let other = hotspot.net.add_host("other");
    let check = web_server(&other, 81, "511 Sign in\r\n\r\n<meta content='0; url=http://pay.test/'>");
    hotspot.net.router.nft("insert rule inet portal wall tcp dport 81 accept");
    let (_, mut config) = Config::pair();
    let daemon =
        Daemon::start(&hotspot.net.client, config.interface("portal_check = 'http://10.101.0.2:81/204'"));
    eventually("the portal is recognised", || uplink(&daemon, "up0")["portal"]["host"] == "pay.test");
    assert_eq!((&*check.asked()[0], hotspot.names.asked().len()), ("10.101.0.2:81/204", 0));
    daemon.write_config(config.interface("portal_check = 'off'"));
    daemon.ctl("reload");
    assert!(uplink(&daemon, "up0")["portal"].is_null());

    // With the server away, only the portal's silence shows that the user has signed in.
    daemon.ctl("portal");
    eventually("the portal is seen again", || uplink(&daemon, "up0")["portal"].is_object());
    hotspot.net.router.nft("delete table inet portal");
    eventually("it has closed", || uplink(&daemon, "up0")["sign_in"].is_null());
}
