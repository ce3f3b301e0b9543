//! Lays out one frame, at any size.

use ctcp_proto::status::{PathStatus, PeerStatus};

use super::TICK;
use super::history::{History, LOSS_TICKS, Loss};
use crate::terminal::Size;
use crate::view::{Line, Style, paths, units};

pub(super) const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Columns for the scale, left of a graph.
const AXIS: usize = 6;

/// A taller graph shows no more.
const MOST_GRAPH_ROWS: usize = 12;

/// The least Mbit/s at the top of a graph, so that keepalives do not look like traffic.
const LEAST_SCALE: f64 = 0.1;

/// Exactly `size.rows` lines, none wider than `size.columns`.
pub fn render(history: &History, trouble: Option<&str>, size: Size) -> Vec<Line> {
    let mut lines = Vec::new();
    match history.latest().and_then(|status| Some((status, status.peers.first()?))) {
        Some((status, peer)) => {
            lines.push(title(&status.interface.name, peer, size.columns));
            lines.extend(losses(history, size.columns));
            let rows = size.rows.saturating_sub(lines.len() + 1);
            lines.extend(graphs(history, &peer.paths, Size { rows, ..size }));
        }
        None => lines.push("There are no peers.".into()),
    }
    lines.resize(size.rows.saturating_sub(1), Line::default());
    lines.push(match trouble {
        Some(message) => Line::styled(Style::Bad, message),
        None => {
            let hints = ["q quit", "n/p next/previous peer", "graphs: Mbit/s, both ways"];
            fit(hints.map(|hint| Line::styled(Style::Faint, hint)), size.columns)
        }
    });
    lines.into_iter().take(size.rows).map(|line| line.cut_to(size.columns)).collect()
}

fn title(tunnel: &str, peer: &PeerStatus, columns: usize) -> Line {
    let (style, state) = paths::peer_state(peer.state);
    let (out, inward) =
        peer.paths.iter().fold((0.0, 0.0), |sum, path| (sum.0 + path.tx_mbit, sum.1 + path.rx_mbit));
    let name =
        Line::styled(Style::Strong, format!("{tunnel} to {}", peer.name)).plain(" ").with(style, state);
    let recovered = format!("{} recovered", units::count(peer.traffic.recovered));
    fit(
        [name, rates(out, inward), recovered.into(), labelled("profile", peer.tuning.profile.as_str())],
        columns,
    )
}

/// Side by side where there is room.
fn losses(history: &History, columns: usize) -> Vec<Line> {
    let both = |label: &str, loss: Loss| labelled(label, both_ways(loss.out, loss.inward));
    let period = Line::styled(Style::Faint, format!("last {} s", (TICK * LOSS_TICKS as u32).as_secs()));
    let links = both("loss on links", history.link_loss());
    let applications = both("seen by applications", history.application_loss());
    match links.width() + GAP.len() + applications.width() <= columns {
        true => vec![fit([links, applications, period], columns)],
        false => vec![links, both("loss for apps", history.application_loss())],
    }
}

/// A heading and a graph for each path, all on one scale.
fn graphs(history: &History, paths: &[PathStatus], size: Size) -> Vec<Line> {
    let width = size.columns.saturating_sub(AXIS);
    let series: Vec<Vec<f64>> =
        paths.iter().map(|path| history.rates(&path.interface).take(width).collect()).collect();
    let scale = round_up(series.iter().flatten().fold(LEAST_SCALE, |most, rate| rate.max(most)));
    let each = size.rows / paths.len().max(1);
    let spaced = each >= 4;
    let height = each.saturating_sub(1 + usize::from(spaced)).min(MOST_GRAPH_ROWS);
    let mut lines = Vec::new();
    for (path, rates) in paths.iter().zip(&series) {
        lines.extend(spaced.then(Line::default));
        lines.push(heading(path, size.columns));
        lines.extend((0..height).rev().map(|row| {
            let axis = match row {
                _ if row + 1 == height => format!("{scale}┤"),
                0 => "0┤".into(),
                _ => "│".into(),
            };
            let eighths = |rate: &f64| (rate / scale * (height * 8) as f64).round() as usize;
            let bars: String =
                rates.iter().rev().map(|rate| BARS[eighths(rate).saturating_sub(row * 8).min(8)]).collect();
            Line::styled(Style::Faint, format!("{axis:>AXIS$}"))
                .with(Style::Accent, format!("{bars:>width$}"))
        }));
    }
    lines
}

fn heading(path: &PathStatus, columns: usize) -> Line {
    let name = Line::styled(Style::Strong, &path.interface).plain(" ").then(paths::path_state(path));
    let figures = [
        name.with(Style::Faint, format!(" {}", path.carrier)),
        rates(path.tx_mbit, path.rx_mbit),
        Line::styled(Style::Accent, &path.congestion_state),
        labelled("loss", both_ways(path.loss, path.rx_loss)),
        labelled("rtt", paths::rtt(path)),
        labelled("repair", units::percent(path.repair)),
        labelled("queue", units::milliseconds(path.queue_ms)),
        labelled("window", units::bytes(path.window_bytes)),
    ];
    fit(figures, columns)
}

/// The next of 1, 2, 3, 5, 10, 20 and so on, so that the scale seldom moves.
fn round_up(rate: f64) -> f64 {
    let tenths = rate * 10.0;
    let decade = 10_f64.powf(tenths.log10().floor());
    [1.0, 2.0, 3.0, 5.0].into_iter().find(|step| step * decade >= tenths).unwrap_or(10.0) * decade / 10.0
}

fn rates(out: f64, inward: f64) -> Line {
    Line::from(format!("↑{} ↓{}", units::mbit(out), units::mbit(inward))).with(Style::Faint, " Mbit/s")
}

fn both_ways(out: f64, inward: f64) -> Line {
    Line::from("↑").then(paths::loss(out)).plain(" ↓").then(paths::loss(inward))
}

fn labelled(label: &str, value: impl Into<Line>) -> Line {
    Line::styled(Style::Faint, label).plain(" ").then(value.into())
}

const GAP: &str = "   ";

/// The first of `parts`, and as many more as fit whole. Empty ones take no room.
fn fit(parts: impl IntoIterator<Item = Line>, columns: usize) -> Line {
    let mut parts = parts.into_iter();
    let mut line = parts.next().unwrap_or_default();
    for part in parts.filter(|part| part.width() > 0) {
        if line.width() + GAP.len() + part.width() > columns {
            break;
        }
        line = line.plain(GAP).then(part);
    }
    line
}

#[cfg(test)]
mod tests {
    use super::super::history::tests::history;
    use super::*;

    #[test]
    fn a_frame_fills_a_terminal_of_any_size_and_never_overflows_it() {
        let history = history(0..40);
        for (columns, rows) in
            [0, 1, 7, 30, 80, 300].into_iter().flat_map(|columns| (0..30).map(move |rows| (columns, rows)))
        {
            let lines = render(&history, None, Size { columns, rows });
            assert!(
                lines.len() == rows && lines.iter().all(|line| line.width() <= columns),
                "{columns}x{rows}"
            );
        }
    }

    #[test]
    fn a_heading_shows_the_congestion_state_if_the_daemon_tells_it() {
        let shown = |state: &str| {
            let path = PathStatus { congestion_state: state.into(), ..PathStatus::default() };
            heading(&path, 80).render(false)
        };
        assert!(shown("drain_probe").contains("Mbit/s   drain_probe   loss"));
        assert!(shown("").contains("Mbit/s   loss"));
    }

    #[test]
    fn a_heading_names_the_carrier_however_narrow_it_is() {
        let path = PathStatus {
            interface: "wlan0".into(),
            carrier: ctcp_proto::Carrier::Wss,
            ..PathStatus::default()
        };
        assert_eq!(heading(&path, 20).render(false), "wlan0 probing wss");
    }

    #[test]
    fn each_uplink_has_a_graph_on_the_same_scale() {
        let lines = render(&history(0..4), None, Size { columns: 30, rows: 8 });
        let text: Vec<_> = lines.iter().map(|line| line.render(false)).collect();
        assert_eq!(text[1..3], ["loss on links ↑5.0% ↓5.0%", "loss for apps ↑0% ↓1.0%"]);
        assert_eq!(
            [&text[4], &text[6]],
            ["   30┤                     ▂▂▂", "   30┤                     ▆▆▆"]
        );
    }
}
