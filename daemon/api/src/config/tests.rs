use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const PRIVATE: &str = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo=";
const OWN_PUBLIC: &str = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo=";
const PRESHARED: &str = "XasIfmJKikt54X+Lg4AO5m87sSkmGLb9HC+LJ/+I4Os=";
const SERVER: &str = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08=";

/// Uses every key, as release 0.1 wrote them. Later releases must read it unchanged.
const FIXTURE: &str = include_str!("../../../fixtures/config-0.1.toml");

fn document(bytes: &[u8]) -> Result<Document, ConfigError> {
    Document::from_reader(Path::new("/nowhere/ctcp0.toml"), bytes)
}

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    document(bytes.as_ref())?.parse(KeyPolicy::Required)
}

/// The fixture with `from` replaced, and the line that this changed.
fn edited(from: &str, to: &str) -> (String, usize) {
    let at = FIXTURE.find(from).unwrap_or_else(|| panic!("the fixture has no {from}"));
    (FIXTURE.replacen(from, to, 1), 1 + FIXTURE[..at].matches('\n').count())
}

#[track_caller]
fn assert_refused(from: &str, to: &str, cause: &str) {
    let (text, line) = edited(from, to);
    let error = parse(text).expect_err(to);
    assert!(error.message.contains(cause) && error.line == Some(line), "line {line}, {to}: {error}");
}

fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.replace('\n', "\r").into(),
        [b"# caf\xe9 ", text.as_bytes()].concat(),
        windows.into(),
    ]
}

#[test]
fn the_configuration_of_the_first_release_means_what_it_did() {
    let Config { interface, peers, uplinks, tuning, warnings } = parse(FIXTURE).unwrap();
    let expected = Interface {
        name: "bond7".into(),
        addresses: vec!["10.77.0.2/24".parse().unwrap(), "fd77::2/64".parse().unwrap()],
        private_key: PRIVATE.parse().unwrap(),
        listen_port: Some(4885),
        listen_tcp_port: None,
        public_endpoint: vec![PeerAddress::Name { host: "laptop.example.org".into(), port: 4885 }],
        control_socket: "/run/bond7.sock".into(),
        state_file: "/nowhere/usage.json".into(),
        mtu: 1400,
        offload: false,
        routes: Routes::Off,
        dns: vec!["10.77.0.1".parse().unwrap()],
        kill_switch: true,
        masquerade: true,
        limits: Limits { peer_memory: 64 << 20, total_memory: 2_000_000_000 },
        overlap: Overlap::Metric,
        kill_switch_allow: Vec::new(),
        serve_dns: true,
        trusted_interfaces: Vec::new(),
        hooks: Hooks::default(),
        portal_check: PortalCheck::Auto,
    };
    assert_eq!(interface, expected);
    assert_eq!(
        (peers[0].name.as_str(), peers[0].endpoints.len(), peers[0].allowed_ips.len()),
        ("server", 2, 2)
    );
    assert_eq!(
        (peers[0].public_key.to_base64(), &peers[0].preshared_key),
        (SERVER.into(), &PRESHARED.parse().ok())
    );
    assert_eq!((peers[1].name.as_str(), peers[1].endpoints.len()), ("CQAAAAAA", 0));
    let modem = Uplink::find(&uplinks, "wwan0").unwrap();
    assert_eq!(
        (modem.mode, modem.data_cap),
        (Mode::Overflow, Some(DataCap { bytes: 5_000_000_000, reset_day: 15 }))
    );
    assert_eq!(Uplink::find(&uplinks, "wwan1").unwrap().mode, Mode::Bond);
    assert_eq!((tuning.numblks(), tuning.blksize(), tuning.factor()), (Some(8), None, Some(1.25)));
    assert_eq!((tuning.profile().name(), tuning.coding().name()), ("tcpnc", "banded"));
    assert!(warnings.len() == 1 && warnings[0].contains("vegas"), "{warnings:?}");
}

#[test]
fn the_least_file_gets_the_documented_defaults() {
    let own =
        parse(format!("[interface]\naddress = '10.77.0.1'\nprivate_key = '{PRIVATE}'")).unwrap().interface;
    assert_eq!((own.name.as_str(), own.mtu, own.offload, own.routes), ("ctcp0", 1500, true, Routes::Auto));
    assert_eq!(own.control_socket, Path::new("/run/ctcp/ctcp0.sock"));
    assert_eq!(own.state_file, Path::new("/var/lib/ctcp/ctcp0-8520f009.json"));
    assert_eq!((own.addresses[0].prefix_len(), own.limits), (32, Limits::default()));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved_and_is_saved_back_the_same() {
    for bytes in saved_forms(FIXTURE) {
        assert_eq!(parse(&bytes), parse(FIXTURE));
        assert_eq!(*document(&bytes).unwrap().to_bytes().unwrap(), bytes);
    }
}

#[test]
fn loose_spellings_mean_the_same() {
    for (from, to) in [
        ("[\"0.0.0.0/0\", \"::/0\"]", "\" 0.0.0.0/0, ::/0, ::/0\""),
        ("[\"10.77.0.1\"]", "\"10.77.0.1\""),
        ("listen_port = 4885", "  listen_port\t= \" 4885 \"  "),
        ("\"overflow\"", "\"Overflow\""),
        ("numblks = 8", "numblks = \"8\""),
        ("kill_switch = true", "kill_switch = \"true\""),
        (PRIVATE, &format!(" {PRIVATE}\\n")),
    ] {
        assert_eq!(parse(edited(from, to).0), parse(FIXTURE), "{to}");
    }
}

#[test]
fn a_key_file_is_found_beside_the_configuration_however_it_was_saved() {
    let directory = std::env::temp_dir().join(format!("ctcp-key-file-{}", std::process::id()));
    fs::create_dir(&directory).unwrap();
    let path = directory.join("ctcp0.toml");
    fs::write(&path, "[interface]\naddress = []\nprivate_key_file = 'key'").unwrap();
    assert!(Config::load(&path).unwrap_err().message.contains("no such file"));
    for text in [PRIVATE.to_owned(), format!("{PRIVATE}\n")] {
        for bytes in saved_forms(&text).into_iter().filter(|bytes| bytes[0] != b'#') {
            fs::write(directory.join("key"), bytes).unwrap();
            assert_eq!(Config::load(&path).unwrap().interface.private_key.to_base64(), PRIVATE);
        }
    }
    fs::remove_dir_all(directory).unwrap();
}

#[test]
fn an_unknown_key_gets_its_line_and_the_nearest_known_one() {
    assert_refused("listen_port", "listen_prot", "did you mean \"listen_port\"");
    assert_refused("listen_port", "port", "did you mean \"listen_port\"");
    assert_refused("allowed_ips", "AllowedIPs", "did you mean \"allowed_ips\"");
    assert_refused("numblks", "num_blocks", "did you mean \"numblks\"");
    assert_refused("[tuning]", "[tunning]", "did you mean [tuning]");
    assert_refused("[[peer]]", "[[peers]]", "did you mean [[peer]]");
    assert_refused("mtu = 1400", "numblks = 4", "move it under [tuning]");
    assert_refused("[interface]", "mtu = 1400\n[interface]", "move it under [interface]");
}

#[test]
fn a_bad_value_gets_its_line_and_the_remedy() {
    assert_refused("= 4885", "= 70000", "1 to 65535");
    assert_refused("= 1400", "= 1279", "1280 to 65535");
    assert_refused("numblks = 8", "numblks = -1", "1 to 1024, or auto");
    assert_refused("\"overflow\"", "\"spare\"", "\"bond\", \"overflow\", \"backup\", \"off\"");
    assert_refused("10.77.0.2/24", "10.77.0.2/33", "prefix length");
    assert_refused("10.77.0.2/24", "010.77.0.2/24", "prefix length");
    assert_refused("\"64 MiB\"", "64", "512 KiB");
    assert_refused("\"bond7\"", "\"../x\"", "letters");
    assert_refused("\"server\"", "\"a\\u001b[2J\"", "\\u{1b}");
    assert_refused("bond7.sock", &"s.".repeat(60), "too long");
    assert_refused("[interface]", "[[interface]]", "exactly [interface]");
}

#[test]
fn slips_of_syntax_are_named() {
    assert_refused("\"bond7\"", "bond7", "in quotes");
    assert_refused("\"bond7\"", "“bond7”", "typographic quotes");
    assert_refused("mtu = ", "mtu\u{a0}= ", "U+00A0");
    assert_refused("mtu = 1400", "listen_port = 1", "already set");
    assert_refused("[tuning]", "[interface]", "appears twice");
    // In Shift JIS, a character's second byte can be a backslash.
    for name in ["caf\u{e9}", "\u{95}\\x"] {
        let bytes: Vec<u8> = edited("server", name).0.chars().map(|c| c as u8).collect();
        assert!(parse(bytes).unwrap_err().message.contains("save it as UTF-8"));
    }
}

#[test]
fn contradictions_are_refused() {
    assert_refused("mtu = 1400", "private_key_file = 'key'", "both set");
    assert_refused("\"64 MiB\"", "\"3 GiB\"", "more than total_memory");
    assert_refused(SERVER, OWN_PUBLIC, "this host's own");
    assert_refused(&format!("CQ{}=", "A".repeat(41)), SERVER, "same public_key");
    assert_refused("192.168.7.0/24", "::/0", "peer \"server\" too");
    assert_refused("\"wwan1\"", "\"wwan*\"", "appears twice");
    assert_refused("\"wwan1\"", "\"bond7\"", "the tunnel itself");
    assert_refused("data_cap = \"5 GB\"\n", "", "without a cap");
}

#[test]
fn what_is_allowed_but_odd_gets_a_warning() {
    for (from, to, cause) in [
        ("192.168.7.0/24", "192.168.7.9/24", "write 192.168.7.9/32"),
        ("listen_port = 4885", "", "cannot connect"),
        ("\"tcpnc\"", "\"tcp-rlc\"", "floods"),
        ("\"0.0.0.0/0\", \"::/0\"", "\"10.77.0.0/24\"", "kill_switch blocks"),
        ("dns = [\"10.77.0.1\"]", "", "names may not resolve"),
        (SERVER, &format!("{}=", "A".repeat(43)), "small order"),
    ] {
        // The fixture's own controller has a warning.
        let warnings = parse(edited(from, to).0.replace("vegas", "reno")).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(cause), "{warnings:?}");
    }
}

fn least(rest: &str) -> String {
    format!("[interface]\naddress = '10.77.0.1'\nprivate_key = '{PRIVATE}'\n{rest}")
}

#[test]
fn a_dialled_peer_takes_fallbacks_and_a_keepalive() {
    let peer =
        |lines: &str| parse(least(&format!("[[peer]]\npublic_key = '{SERVER}'\nallowed_ips = []\n{lines}")));
    let dialled = |lines: &str| peer(&format!("endpoint = 'a:1'\n{lines}"));
    let full = dialled("fallback = ['tcp://b:2', 'wss://c/d']\nkeepalive = 7").unwrap();
    let server = &full.peers[0];
    assert_eq!(server.addresses().map(ToString::to_string).collect::<Vec<_>>(), ["a:1", "b:2", "c:443"]);
    assert_eq!((server.keepalive, full.warnings.len()), (Some(Duration::from_secs(7)), 0));
    assert_eq!(dialled("keepalive = 'auto'"), dialled(""));

    assert!(dialled("keepalive = 0").unwrap_err().message.contains("1 to 120 seconds"));
    assert!(dialled("fallback = 'tcp://a:1 tcp://a:2 tcp://a:3'").unwrap_err().message.contains("2 at most"));
    assert!(peer("fallback = 'tcp://a:1'").unwrap_err().message.contains("stands in for an endpoint"));
    assert!(peer("keepalive = 7").unwrap().warnings[0].contains("the end that dials"));

    let trusting = |pem: &str| on_disk("ca", pem, 0o644, |path| dialled(&format!("fallback_ca = {path:?}")));
    let (certificate, key) = ("-----BEGIN CERTIFICATE-----\n", "-----BEGIN PRIVATE KEY-----\n");
    let unused = trusting(certificate).unwrap();
    assert_eq!(unused.peers[0].fallback_ca.as_deref(), Some(certificate));
    assert!(unused.warnings[0].contains("wss://"));
    assert!(trusting("").unwrap_err().message.contains("no certificate"));
    assert!(trusting(&[certificate, key].concat()).unwrap_err().message.contains("private key"));
    assert!(
        dialled("fallback_ca = 'ca.pem'").unwrap_err().message.contains("/nowhere/ca.pem: cannot be read")
    );
}

/// Writes `text` to a file with `mode`, and returns what `read` makes of it.
fn on_disk<T>(name: &str, text: &str, mode: u32, read: impl FnOnce(&Path) -> T) -> T {
    let path = std::env::temp_dir().join(format!("ctcp-{name}-{}.toml", std::process::id()));
    fs::write(&path, text).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
    let outcome = read(&path);
    fs::remove_file(path).unwrap();
    outcome
}

#[test]
fn sections_that_only_spare_links_get_a_warning() {
    let modem = "[[uplink]]\ninterface = 'ww*'\nmode = 'overflow'\n";
    assert!(parse(least(modem)).unwrap().warnings[0].contains("keep the WiFi"));
    assert_eq!(parse(least(&format!("{modem}[[uplink]]\ninterface = '*'"))).unwrap().warnings, [""; 0]);
}

#[test]
fn commands_are_kept_whole_and_only_from_a_file_that_no_other_user_can_write() {
    let text = least("post_up = ['echo a, b', 'echo a, b']\npre_down = 'echo c'");
    let hooks = on_disk("hooks", &text, 0o644, Config::load).unwrap().interface.hooks;
    assert_eq!((hooks.post_up, hooks.pre_down), (vec!["echo a, b".into(); 2], vec!["echo c".into()]));
    for mode in [0o620, 0o602] {
        let error = on_disk("hooks", &text, mode, Config::load).unwrap_err();
        assert!(error.message.contains("other users can write") && error.line == Some(4), "{error}");
    }
    let warnings = on_disk("hooks", &least(""), 0o602, Config::load).unwrap().warnings;
    assert!(warnings[0].contains("every user can write"), "{warnings:?}");
}

#[test]
fn a_broken_or_missing_file_still_tells_which_tunnel_it_is_about() {
    let whole = parse(FIXTURE).unwrap().interface.identity();
    for (from, to) in [("[interface]", "[interface"), ("mtu = 1400", "mtu = \"14"), ("address", "adress")] {
        assert_eq!(on_disk("salvage", &edited(from, to).0, 0o600, Identity::salvage), whole, "{to}");
    }
    let unnamed = least("mtu =\n[[peer]]\nname = 'server'");
    assert_eq!(on_disk("salvage", &unnamed, 0o600, Identity::salvage).name, DEFAULT_NAME);
    assert_eq!(
        Identity::salvage(Path::new("/nowhere/work.toml")).control_socket,
        Path::new("/run/ctcp/work.sock")
    );
}

#[track_caller]
fn assert_keeps_secrets(text: &[u8]) {
    let shown = match parse(text) {
        Ok(config) => format!("{config:?}"),
        Err(error) => format!("{error} {error:?}"),
    };
    for secret in [PRIVATE, PRESHARED] {
        assert!(!shown.contains(&secret[4..40]), "{shown}");
    }
}

#[test]
fn no_message_shows_a_secret_wherever_it_is_pasted() {
    let with_file = FIXTURE.replace(&format!("private_key = \"{PRIVATE}\""), "private_key_file = \"key\"");
    for text in [FIXTURE, &with_file] {
        for line in text.lines().filter(|line| line.contains(" = ")) {
            let key = line.split(' ').next().unwrap();
            for secret in [PRIVATE, PRESHARED, &PRIVATE[..43], &PRESHARED[..43]] {
                for slip in [
                    format!("{key} = \"{secret}\""),
                    format!("{key} = [\"{secret}\", \"{secret}\"]"),
                    format!("{key} = {secret}"),
                    format!("{key} = \"{secret}"),
                    format!("\"{secret}\" = 1"),
                    format!("[\"{secret}\"]"),
                    secret.to_owned(),
                ] {
                    assert_keeps_secrets(text.replacen(line, &slip, 1).as_bytes());
                }
            }
        }
    }
}

#[test]
fn adding_and_removing_a_peer_leaves_the_file_as_it_was() {
    for bytes in saved_forms(FIXTURE) {
        let mut document = document(&bytes).unwrap();
        document.append(&format!("[[peer]]\npublic_key = \"Cg{}=\"\nallowed_ips = []\n", "A".repeat(41)));
        assert_eq!(document.parse(KeyPolicy::Required).unwrap().peers.len(), 3);
        document.remove_peer(2).unwrap();
        assert_eq!(*document.to_bytes().unwrap(), bytes);
    }
}

#[test]
fn removing_a_peer_keeps_every_line_of_comment() {
    let mut document = document(FIXTURE.as_bytes()).unwrap();
    document.remove_peer(0).unwrap();
    assert_eq!(document.parse(KeyPolicy::Required).unwrap().peers, parse(FIXTURE).unwrap().peers[1..]);
    let text = String::from_utf8(document.to_bytes().unwrap().to_vec()).unwrap();
    assert!(FIXTURE.lines().filter(|line| line.starts_with('#')).all(|comment| text.contains(comment)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_neither_panics_nor_shows_a_secret(
        damage in prop::collection::vec((0..FIXTURE.len(), any::<u8>()), 1..4),
        length in 0..2 * FIXTURE.len(),
    ) {
        let mut bytes = FIXTURE.as_bytes().to_vec();
        damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        bytes.truncate(length);
        assert_keeps_secrets(&bytes);
    }
}
