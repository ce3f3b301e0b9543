//! `status`, `get`, `trace` and `metrics`.

use ctcp_api::control::Host;
use ctcp_proto::status::PathState;
use serde_json::Value;

use crate::scene::{STATUS, Scene, status};

fn scene() -> Scene {
    let scene = Scene::new();
    scene.serve_reports(status(), Host::default());
    scene
}

#[track_caller]
fn assert_holds(new: &Value, old: &Value, place: &str) {
    match old {
        Value::Object(fields) => fields.iter().for_each(|(name, old)| {
            let place = format!("{place}.{name}");
            assert_holds(new.get(name).unwrap_or_else(|| panic!("{place} is gone")), old, &place);
        }),
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(at, old)| assert_holds(&new[at], old, place))
        }
        _ => assert_eq!(new, old, "{place}"),
    }
}

#[test]
fn no_field_of_the_first_release_has_left_the_json_status() {
    assert_holds(&scene().run("status --json").json(), &serde_json::from_str(STATUS).unwrap(), "");
}

#[test]
fn status_reads_as_the_manual_shows_it() {
    let shown = scene().run("status").success();
    assert!(include_str!("../../../docs/ctcpctl.md").contains(&shown), "{shown}");
}

#[test]
fn get_shows_what_was_asked_for_and_what_is_in_force() {
    let scene = scene();
    assert_eq!(scene.run("get numblks").success(), "8\n");
    assert!(scene.run("get").success().contains("blksize     auto (now 32)"));
    assert_eq!(scene.run("get --json").json()["peers"][0]["tuning"]["numblks"], 8);
}

#[test]
fn trace_prints_a_line_of_json_for_each_path_and_sample() {
    let output = scene().run("trace --count 3 --interval 10").success();
    let samples: Vec<Value> = output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(samples.len(), 6);
    assert_eq!((&samples[5]["interface"], &samples[5]["rtt_ms"]), (&"wwan0".into(), &74.0.into()));
    assert!(samples[5]["time_s"].as_f64().unwrap() >= 0.02);
}

#[test]
fn status_and_trace_give_each_paths_congestion_state() {
    let (scene, mut status) = (Scene::new(), status());
    status.peers[0].paths[0].congestion_state = "drain_probe".into();
    scene.serve_reports(status, Host::default());
    let shown = scene.run("status --json").json();
    let trace = scene.run("trace --count 1").success();
    for ((at, line), state) in trace.lines().enumerate().zip(["drain_probe", ""]) {
        assert_eq!(shown["peers"][0]["paths"][at]["congestion_state"], state);
        assert_eq!(serde_json::from_str::<Value>(line).unwrap()["congestion_state"], state);
    }
    assert_eq!(trace.lines().count(), 2);
}

#[test]
fn metrics_are_in_base_units_and_each_family_is_declared_once() {
    let text = scene().run("metrics").success();
    assert!(
        text.contains("ctcp_path_rtt_seconds{interface=\"wwan0\",peer=\"server\",tunnel=\"ctcp0\"} 0.074\n")
    );
    assert_eq!(text.matches("# TYPE ctcp_path_rx_bytes_total counter\n").count(), 1);
    let mut family = "";
    for line in text.lines().filter(|line| !line.starts_with("# HELP ")) {
        match line.strip_prefix("# TYPE ") {
            Some(declaration) => family = declaration.split(' ').next().unwrap(),
            None => assert_eq!(line.split('{').next(), Some(family)),
        }
    }
}

#[test]
fn a_name_chosen_by_a_peer_stays_text() {
    let (scene, mut status) = (Scene::new(), status());
    for path in &mut status.peers[0].paths {
        path.interface = "a\"}\\\n\x1b[2J".into();
        path.state = PathState::BlockedIn;
    }
    scene.serve_reports(status, Host::default());
    for command in ["status", "metrics", "doctor", "trace -n 1"] {
        let output = scene.run(command).stdout;
        assert!(output.contains("[2J") && !output.contains('\x1b'), "{output}");
    }
    let series = r#"ctcp_path_up{interface="a\"}\\\\n\\u{1b}[2J","#;
    assert_eq!(scene.run("metrics").success().matches(series).count(), 1);
}
