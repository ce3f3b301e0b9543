//! `init` and `peer`.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use ctcp_api::config::Uplink;
use ctcp_api::control::{Host, Request, Response};

use crate::scene::{Run, Scene, status};

fn server(options: &str) -> Scene {
    let scene = Scene::new();
    scene.run(&format!("init server.toml --socket sock --endpoint vpn.example.org {options}")).success();
    scene
}

fn peer(scene: &Scene, arguments: &str) -> Run {
    scene.run(&format!("peer {arguments} --config server.toml"))
}

fn mode(scene: &Scene, file: &str) -> u32 {
    scene.path(file).metadata().unwrap().permissions().mode() & 0o777
}

fn texts<T: ToString>(items: &[T]) -> Vec<String> {
    items.iter().map(T::to_string).collect()
}

#[test]
fn the_files_of_a_server_and_its_client_match_and_are_private() {
    let scene = server("--address 10.9.0.1/24 --address fd09::1/64 --port 443");
    let said = peer(&scene, "add van --lan 192.168.8.1/24 --dns 192.0.2.53").success();
    let (server, van) = (scene.load("server.toml"), scene.load("van.toml"));
    assert_eq!(server.peers[0].public_key, van.interface.private_key.public());
    assert_eq!(van.peers[0].public_key, server.interface.private_key.public());
    assert!(
        van.peers[0].preshared_key.is_some() && van.peers[0].preshared_key == server.peers[0].preshared_key
    );
    assert_eq!(texts(&van.interface.addresses), ["10.9.0.2/24", "fd09::2/64"]);
    assert_eq!(texts(&server.peers[0].allowed_ips), ["10.9.0.2/32", "fd09::2/128", "192.168.8.0/24"]);
    assert_eq!(texts(&van.peers[0].allowed_ips), ["0.0.0.0/0", "::/0"]);
    assert_eq!(texts(&van.peers[0].endpoints), ["vpn.example.org:443"]);
    assert_eq!(texts(&van.interface.dns), ["192.0.2.53"]);
    assert!(server.interface.masquerade && server.warnings.is_empty() && van.warnings.is_empty());
    assert!(!said.contains(&van.interface.private_key.to_base64()));
    assert_eq!([mode(&scene, "server.toml"), mode(&scene, "van.toml")], [0o600; 2]);
    assert_eq!(scene.files(), ["server.toml", "van.toml"]);
}

#[test]
fn a_client_falls_back_on_the_servers_tcp_port_or_on_what_is_asked() {
    let fallbacks = |scene: &Scene, file: &str| texts(&scene.load(file).peers[0].fallbacks);
    let scene = server("--tcp-port 8443 --endpoint [2001:db8::1]:9 --endpoint 192.0.2.1");
    peer(&scene, "add a").success();
    peer(&scene, "add b --fallback wss://example.org/t").success();
    assert_eq!(scene.load("server.toml").interface.listen_tcp_port, Some(8443));
    assert_eq!(fallbacks(&scene, "a.toml"), ["tcp://vpn.example.org:8443", "tcp://[2001:db8::1]:8443"]);
    assert_eq!(fallbacks(&scene, "b.toml"), ["wss://example.org/t"]);

    let scene = server("--no-tcp");
    peer(&scene, "add a").success();
    assert!(peer(&scene, "add b --fallback wss://example.org/t").stderr.contains("leads nowhere"));
    assert_eq!(
        (scene.load("server.toml").interface.listen_tcp_port, fallbacks(&scene, "a.toml").len()),
        (None, 0)
    );
}

#[test]
fn without_masquerade_a_client_routes_only_the_tunnel_and_what_is_asked() {
    let scene = server("--no-masquerade --address 10.9.0.1/24");
    fs::write(scene.path("a.toml"), peer(&scene, "add a --route 172.16.0.0/12 --output -").success())
        .unwrap();
    assert_eq!(texts(&scene.load("a.toml").peers[0].allowed_ips), ["10.9.0.0/24", "172.16.0.0/12"]);
}

#[test]
fn a_full_tunnel_resolves_through_the_server_or_is_warned_of() {
    let scene = server("--address 10.9.0.1/24 --address fd09::1/64");
    peer(&scene, "add full").success();
    peer(&scene, "add split --route 172.16.0.0/12").success();
    assert_eq!(texts(&scene.load("full.toml").interface.dns), ["10.9.0.1", "fd09::1"]);
    assert!(scene.load("split.toml").interface.dns.is_empty());

    let scene = server("--no-masquerade");
    assert!(peer(&scene, "add full --route 0.0.0.0/0").stderr.contains("around the tunnel"));
    assert!(scene.load("full.toml").interface.dns.is_empty());
}

#[test]
fn the_commented_settings_of_a_client_work_and_catch_any_modem() {
    let scene = server("");
    let text = peer(&scene, "add a --output -").success();
    let uncomment = |line: &str| match line.strip_prefix("# ") {
        Some(setting) if setting.contains(" = ") || setting.starts_with('[') => format!("{setting}\n"),
        _ => format!("{line}\n"),
    };
    fs::write(scene.path("a.toml"), text.lines().map(uncomment).collect::<String>()).unwrap();
    let client = scene.load("a.toml");
    let is_capped = |name| Uplink::find(&client.uplinks, name).unwrap().data_cap.is_some();
    assert_eq!(["wwan0", "wwp0s20u4", "wlp3s0"].map(is_capped), [true, true, false]);
    assert!(client.interface.kill_switch);
}

#[test]
fn a_client_that_gives_its_public_key_keeps_its_private_one() {
    let scene = server("");
    let pair = scene.run("genkey --json").json();
    let [private, public] = ["private_key", "public_key"].map(|half| pair[half].as_str().unwrap());
    assert!(peer(&scene, &format!("add a --public-key {public}")).success().contains("/etc/ctcp/ctcp0.key"));
    assert!(!scene.read("a.toml").contains("private_key ="));
    fs::write(scene.path("ctcp0.key"), private).unwrap();
    let (server, client) = (scene.load("server.toml"), scene.load("a.toml"));
    assert_eq!(server.peers[0].public_key, client.interface.private_key.public());
    assert_eq!(server.peers[0].preshared_key, client.peers[0].preshared_key);

    let before = (scene.files(), scene.read("server.toml"));
    let own = &server.interface.private_key;
    for (key, code, cause) in [
        (public.to_owned(), 1, "same public_key"),
        (own.public().to_base64(), 1, "this host's own"),
        (own.to_base64(), 1, "repeats a secret"),
        (format!("{}=", "A".repeat(43)), 2, "small order"),
        ("short".to_owned(), 2, "44 characters"),
    ] {
        peer(&scene, &format!("add b --public-key {key}")).assert_fails(code, cause);
    }
    assert_eq!((scene.files(), scene.read("server.toml")), before);
}

#[test]
fn comments_survive_and_a_freed_address_is_used_again() {
    let scene = server("--address 10.9.0.1/24");
    let original =
        format!("# Mine.\n{}mtu = 1400 # tried 1500\n", scene.read("server.toml")).replace('\n', "\r\n");
    fs::write(scene.path("server.toml"), &original).unwrap();
    for step in ["add a", "add b", "remove a", "add c"] {
        peer(&scene, step).success();
    }
    let listed = peer(&scene, "list --json").json();
    assert_eq!(
        (&listed["peers"][1]["name"], &listed["peers"][1]["allowed_ips"][0]),
        (&"c".into(), &"10.9.0.2/32".into())
    );
    for step in ["remove b", "remove c"] {
        peer(&scene, step).success();
    }
    assert_eq!(scene.read("server.toml"), original);
}

#[test]
fn runs_at_the_same_time_lose_no_peer() {
    let scene = server("");
    let add = |n| scene.command(&format!("peer add p{n} --config server.toml")).spawn().unwrap();
    for mut child in (0..12).map(add).collect::<Vec<_>>() {
        assert!(child.wait().unwrap().success());
    }
    let addresses: HashSet<_> =
        scene.load("server.toml").peers.iter().map(|peer| peer.allowed_ips[0]).collect();
    assert_eq!(addresses.len(), 12);
}

#[test]
fn a_refused_change_touches_no_file() {
    let scene = server("--address 10.9.0.1/29");
    peer(&scene, "add a --lan 192.168.8.0/24").success();
    let before = (scene.files(), scene.read("server.toml"), scene.read("a.toml"));
    scene.run("init server.toml").assert_fails(1, "exists");
    scene.run("init other.toml --address 10.9.0.1/32").assert_fails(1, "no free address");
    peer(&scene, "add a --output other.toml").assert_fails(1, "already");
    peer(&scene, "add b --output a.toml").assert_fails(1, "exists");
    peer(&scene, "add server").assert_fails(1, "exists");
    peer(&scene, "add b --lan 192.168.8.0/24").assert_fails(1, "peer \"a\" too");
    peer(&scene, "add ../b").assert_fails(2, "letters");
    peer(&scene, "remove b").assert_fails(1, "no peer \"b\"");
    scene.run("peer add b --config a.toml").assert_fails(1, "listen_port");
    let (_, closed) = std::io::pipe().unwrap();
    Run::of(scene.command("peer add b -o - -c server.toml").stdout(closed)).assert_fails(1, "not added");
    assert_eq!((scene.files(), scene.read("server.toml"), scene.read("a.toml")), before);
}

#[test]
fn a_link_stays_a_link_and_an_exposed_file_becomes_private() {
    let scene = server("");
    fs::rename(scene.path("server.toml"), scene.path("real")).unwrap();
    symlink("real", scene.path("server.toml")).unwrap();
    for (name, before, after) in [("a", 0o644, 0o600), ("b", 0o640, 0o640)] {
        fs::set_permissions(scene.path("real"), fs::Permissions::from_mode(before)).unwrap();
        peer(&scene, &format!("add {name}")).success();
        assert_eq!(mode(&scene, "real"), after);
    }
    assert!(scene.path("server.toml").is_symlink() && scene.load("real").peers.len() == 2);
}

#[test]
fn only_the_daemon_of_that_file_is_told_to_reload() {
    for (file, live) in [("server.toml", true), ("another.toml", false)] {
        let (scene, mut status) = (server(""), status());
        status.interface.config = scene.path(file).display().to_string();
        let requests = scene.serve_reports(status, Host::default());
        assert_eq!(peer(&scene, "add a --json").json()["live"], live);
        assert_eq!(requests.try_iter().any(|request| request == Request::Reload), live);
    }
}

#[test]
fn a_failed_reload_says_that_the_file_has_changed() {
    let (scene, mut status) = (server(""), status());
    status.interface.config = scene.path("server.toml").display().to_string();
    scene.serve(move |request| match request {
        Request::Reload => Response::error("the port is in use"),
        _ => Response::Status(Box::new(status.clone())),
    });
    scene.run("peer add a").assert_fails(1, "is changed, but the daemon is not");
    assert_eq!(
        scene.load("server.toml").peers[0].public_key,
        scene.load("a.toml").interface.private_key.public()
    );
}
