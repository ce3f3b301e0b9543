//! `set` and `get`.

use ctcp_api::control::Request;
use ctcp_proto::status::{PeerStatus, TuningStatus};
use ctcp_proto::{Entry, Knob, TcpMode};
use serde_json::json;

use crate::cli::Target;
use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::view::{Console, Line, Style};

pub fn set(knob: &str, value: &str, peer: Option<String>, target: &Target, console: &Console) -> Outcome {
    let setting = Entry::parse(knob, value).map_err(Failure::new)?;
    let sentence = format!("{knob} is now {setting} for {}.", peer.as_deref().unwrap_or("every peer"));
    let request = Request::Set { knob: knob.into(), value: setting.to_string(), peer };
    let mut warnings = target.daemon()?.change(&request)?;
    warnings.extend(setting.warning().map(str::to_owned));
    warnings.dedup();
    console.done(&sentence, &warnings)
}

pub fn get(knob: Option<&str>, peer: Option<&str>, daemon: &Daemon, console: &Console) -> Outcome {
    let peers = daemon.status(peer)?.peers;
    let tunings: Vec<_> =
        peers.iter().map(|peer| json!({ "name": peer.name, "tuning": peer.tuning })).collect();
    console.show(&json!({ "peers": tunings }), || match (knob, &peers[..]) {
        (_, []) => vec!["There are no peers.".into()],
        (Some(knob), [peer]) => vec![value(knob, &peer.tuning)],
        (Some(knob), _) => peers.iter().flat_map(|peer| render(peer, &[knob])).collect(),
        (None, _) => peers.iter().flat_map(|peer| render(peer, &Entry::NAMES)).collect(),
    })
}

fn render(peer: &PeerStatus, knobs: &[&str]) -> Vec<Line> {
    let row = |knob: &&str| Line::from(format!("  {knob:<12}")).then(value(knob, &peer.tuning));
    [Line::styled(Style::Strong, &peer.name)].into_iter().chain(knobs.iter().map(row)).collect()
}

/// What was asked for, and beside it what is in force if that differs.
fn value(name: &str, tuning: &TuningStatus) -> Line {
    let asked = tuning.pinned.get(name).map_or("auto", String::as_str);
    let in_force = match Knob::ALL.iter().find(|knob| knob.name() == name) {
        Some(Knob::Numblks) => tuning.numblks.to_string(),
        Some(Knob::Blksize) => tuning.blksize.to_string(),
        Some(Knob::Profile) => tuning.profile.clone(),
        Some(Knob::Congestion) => tuning.congestion.clone(),
        Some(Knob::Redundancy) => tuning.redundancy.clone(),
        Some(Knob::Coding) => tuning.coding.clone(),
        None if name == TcpMode::KEY => tuning.tcp.clone(),
        Some(Knob::CodingWnd | Knob::Factor) | None => String::new(),
    };
    // Without a session, nothing is in force.
    match [asked, "", "0"].contains(&in_force.as_str()) {
        true => asked.into(),
        false => Line::from(asked).with(Style::Faint, format!(" (now {in_force})")),
    }
}
