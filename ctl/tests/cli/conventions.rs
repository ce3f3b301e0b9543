//! What any command-line tool owes its user.

use std::fs::{self, File};

use ctcp_api::control::{Host, Request, Response};
use ctcp_proto::Mode;

use crate::scene::{Run, Scene, status};

#[test]
fn pubkey_reads_what_genkey_prints_and_each_key_is_new() {
    let scene = Scene::new();
    let pair = scene.run("genkey --json").json();
    fs::write(scene.path("key"), format!("\u{feff}{}\r\n", pair["private_key"].as_str().unwrap())).unwrap();
    let public = Run::of(scene.command("pubkey").stdin(File::open(scene.path("key")).unwrap())).success();
    assert_eq!(pair["public_key"], public.trim_end());
    assert_ne!(scene.run("genkey").success(), scene.run("genkey").success());
    scene.run("pubkey").assert_fails(1, "empty");
}

#[test]
fn a_key_given_as_an_argument_is_not_repeated() {
    let scene = Scene::new();
    let key = scene.run("genkey").success();
    for command in
        ["", "pubkey", "validate", "peer add", "set numblks", "status --socket", "init x --endpoint"]
    {
        let run = scene.run(&format!("{command} {key}"));
        assert!(run.code != 0 && !format!("{run:?}").contains(&key[..20]), "{run:?}");
    }
}

#[test]
fn the_exit_code_tells_the_kind_of_failure() {
    let scene = Scene::new();
    assert!(scene.run("--version").success().contains(env!("CARGO_PKG_VERSION")));
    scene.run("stats").assert_fails(2, "status");
    scene.run("status").assert_fails(3, "start ctcpd");
    scene.serve(|_| Response::error("there is no peer \"x\""));
    scene.run("status --peer x").assert_fails(1, "there is no peer");
}

#[test]
fn a_value_out_of_range_is_refused_with_the_range() {
    for value in ["-1", "0", "1025", "many"] {
        Scene::new().run(&format!("set numblks {value}")).assert_fails(1, "1 to 1024, or auto");
    }
}

#[test]
fn each_change_becomes_one_request() {
    let scene = Scene::new();
    let requests = scene.serve(|_| Response::done());
    let interface = || "wwan*".to_owned();
    for (arguments, request) in [
        (
            "set blksize 16 --peer a",
            Request::Set { knob: "blksize".into(), value: "16".into(), peer: Some("a".into()) },
        ),
        ("uplink add wwan*", Request::UplinkAdd { interface: interface(), mode: Mode::Bond }),
        ("uplink mode wwan* backup", Request::UplinkMode { interface: interface(), mode: Mode::Backup }),
        ("uplink remove wwan*", Request::UplinkRemove { interface: interface() }),
        ("reload", Request::Reload),
    ] {
        assert_eq!(scene.run(&format!("{arguments} --json")).json()["ok"], true);
        assert_eq!(requests.try_iter().collect::<Vec<_>>(), [request]);
    }
    assert!(scene.run("set profile tcp-rlc").stderr.contains("floods"));
}

#[test]
fn global_flags_go_before_or_after_the_command() {
    let scene = Scene::new();
    scene.serve_reports(status(), Host::default());
    fs::rename(scene.path("sock"), scene.path("other")).unwrap();
    assert_eq!(
        scene.run("--json --socket other uplink list").json(),
        scene.run("uplink list -s other --json").json()
    );
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let scene = Scene::new();
    scene.serve_reports(status(), Host::default());
    for arguments in ["trace", "status", "metrics", "genkey", "completions bash", "--help"] {
        let (_, writer) = std::io::pipe().unwrap();
        let run = Run::of(scene.command(arguments).stdout(writer));
        assert_eq!((run.code, run.stderr.as_str()), (0, ""), "{arguments}");
    }
}

#[test]
fn a_full_disk_is_not_taken_for_success() {
    Run::of(Scene::new().command("genkey").stdout(File::create("/dev/full").unwrap()))
        .assert_fails(1, "No space");
}

#[test]
fn validate_gives_the_line_of_a_mistake() {
    let scene = Scene::new();
    fs::write(scene.path("bad.toml"), "[interface]\n\nadress = []\n").unwrap();
    scene.run("validate bad.toml").assert_fails(1, "bad.toml, line 3: unknown key \"adress\"");
    assert!(scene.run("validate bad.toml --json").stdout.contains("\"line\": 3"));
    scene.run("validate missing.toml").assert_fails(1, "no such file");
}

#[test]
fn the_sample_configurations_are_valid_but_for_their_key() {
    let samples: Vec<_> =
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/examples")).unwrap().collect();
    assert!(samples.len() >= 2);
    for sample in samples.into_iter().map(|sample| sample.unwrap().path()) {
        let report = Run::of(Scene::new().command("validate --json").arg(&sample)).json();
        let warnings = report["warnings"].as_array().unwrap();
        assert!(warnings.iter().all(|warning| warning.as_str().unwrap().contains("private key")), "{report}");
        assert!(
            ctcp_api::config::Config::load(&sample).unwrap_err().message.contains("sample's private key")
        );
    }
}
