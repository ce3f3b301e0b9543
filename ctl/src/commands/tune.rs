//! `set` and `get`.

use ctcp_api::control::Request;
use ctcp_proto::status::{PeerStatus, TuningStatus};
use ctcp_proto::{Knob, Setting};
use serde_json::json;

use crate::cli::Target;
use crate::daemon::Daemon;
use crate::failure::{Failure, Outcome};
use crate::view::{Console, Line, Style};

pub fn set(knob: Knob, value: &str, peer: Option<String>, target: &Target, console: &Console) -> Outcome {
    let setting = Setting::parse(knob.name(), value).map_err(Failure::new)?;
    let sentence =
        format!("{} is now {setting} for {}.", knob.name(), peer.as_deref().unwrap_or("every peer"));
    let request = Request::Set { knob: knob.name().into(), value: setting.to_string(), peer };
    let mut warnings = target.daemon()?.change(&request)?;
    warnings.extend(setting.warning().map(str::to_owned));
    warnings.dedup();
    console.done(&sentence, &warnings)
}

pub fn get(knob: Option<Knob>, peer: Option<&str>, daemon: &Daemon, console: &Console) -> Outcome {
    let peers = daemon.status(peer)?.peers;
    let tunings: Vec<_> =
        peers.iter().map(|peer| json!({ "name": peer.name, "tuning": peer.tuning })).collect();
    console.show(&json!({ "peers": tunings }), || match (knob, &peers[..]) {
        (_, []) => vec!["There are no peers.".into()],
        (Some(knob), [peer]) => vec![value(knob, &peer.tuning)],
        (Some(knob), _) => peers.iter().flat_map(|peer| render(peer, &[knob])).collect(),
        (None, _) => peers.iter().flat_map(|peer| render(peer, Knob::ALL)).collect(),
    })
}

fn render(peer: &PeerStatus, knobs: &[Knob]) -> Vec<Line> {
    let row = |knob: &Knob| Line::from(format!("  {:<12}", knob.name())).then(value(*knob, &peer.tuning));
    [Line::styled(Style::Strong, &peer.name)].into_iter().chain(knobs.iter().map(row)).collect()
}

/// What was asked for, and beside it what is in force if that differs.
fn value(knob: Knob, tuning: &TuningStatus) -> Line {
    let asked = tuning.pinned.get(knob.name()).map_or("auto", String::as_str);
    let in_force = match knob {
        Knob::Numblks => tuning.numblks.to_string(),
        Knob::Blksize => tuning.blksize.to_string(),
        Knob::Profile => tuning.profile.clone(),
        Knob::Congestion => tuning.congestion.clone(),
        Knob::Redundancy => tuning.redundancy.clone(),
        Knob::Coding => tuning.coding.clone(),
        Knob::CodingWnd | Knob::Factor => String::new(),
    };
    // Without a session, nothing is in force.
    match [asked, "", "0"].contains(&in_force.as_str()) {
        true => asked.into(),
        false => Line::from(asked).with(Style::Faint, format!(" (now {in_force})")),
    }
}
