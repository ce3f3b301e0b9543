//! `uplink`.

use ctcp_api::control::{Request, UplinkState, UplinkStatus};
use serde_json::json;

use crate::cli::UplinkAction;
use crate::daemon::Daemon;
use crate::failure::Outcome;
use crate::local_networks::is_routable;
use crate::view::{Column, Console, Line, Style, table, units};

pub fn run(action: UplinkAction, daemon: &Daemon, console: &Console) -> Outcome {
    let (sentence, request) = match action {
        UplinkAction::List => return list(daemon, console),
        UplinkAction::Add { interface, mode } => (
            format!("Added {interface}, in mode {mode}."),
            Request::UplinkAdd { interface: interface.to_string(), mode },
        ),
        UplinkAction::Remove { interface } => {
            (format!("Removed {interface}."), Request::UplinkRemove { interface: interface.to_string() })
        }
        UplinkAction::Mode { interface, mode } => (
            format!("{interface} is now in mode {mode}."),
            Request::UplinkMode { interface: interface.to_string(), mode },
        ),
    };
    console.done(&sentence, &daemon.change(&request)?)
}

fn list(daemon: &Daemon, console: &Console) -> Outcome {
    let uplinks = daemon.uplinks()?;
    console.show(&json!({ "uplinks": uplinks }), || match uplinks.is_empty() {
        true => vec![
            "No uplink is in use: either no peer has an endpoint, or no interface a default route.".into(),
        ],
        false => render(&uplinks, console.width()),
    })
}

pub fn render(uplinks: &[UplinkStatus], width: usize) -> Vec<Line> {
    let columns = [
        Column::text("UPLINK", |uplink: &UplinkStatus| uplink.interface.as_str().into()),
        Column::text("MODE", |uplink| uplink.mode.name().into()),
        Column::text("STATE", state),
        Column::text("USED", usage).expendable(1),
        Column::text("ADDRESS", addresses).expendable(2),
    ];
    let mut lines = table(&columns, uplinks, width);
    lines.extend(uplinks.iter().filter_map(super::portal::remark));
    lines
}

fn state(uplink: &UplinkStatus) -> Line {
    if uplink.portal.is_some() {
        return Line::styled(Style::Warning, "portal");
    }
    let style = match uplink.state {
        UplinkState::Up => Style::Good,
        UplinkState::Capped => Style::Warning,
        UplinkState::Down => Style::Bad,
        UplinkState::Absent => Style::Faint,
    };
    Line::styled(style, uplink.state.name())
}

fn addresses(uplink: &UplinkStatus) -> Line {
    units::list(uplink.addresses.iter().filter(|address| is_routable(**address))).into()
}

fn usage(uplink: &UplinkStatus) -> Line {
    let used = units::bytes(uplink.used_bytes);
    match uplink.cap_bytes {
        Some(cap) => {
            format!("{used} of {}, until day {}", units::bytes(cap), uplink.reset_day.unwrap_or(1)).into()
        }
        None => used.into(),
    }
}
