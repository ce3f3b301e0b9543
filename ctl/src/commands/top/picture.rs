//! Keeps `docs/top.svg` the same as what `top` draws. Its figures are an example, not a measurement.

use ctcp_api::control::Status;
use ctcp_proto::status::{PathState, PathStatus, PeerState, PeerStatus};

use super::TICK;
use super::history::History;
use super::screen::{BARS, render};
use crate::generated::assert_current;
use crate::terminal::Size;
use crate::view::{Line, Style};

const SIZE: Size = Size { columns: 108, rows: 19 };

/// In pixels. A font of `FONT` has cells of about this size, and the text is stretched to fit them.
const CELL_WIDTH: usize = 8;
const CELL_HEIGHT: usize = 16;
const FONT: f64 = 13.3;
const BASELINE: usize = 12;
const MARGIN: usize = 12;

/// A download over a lossy WiFi that fades and comes back, beside a steady modem.
fn example() -> History {
    let path = |interface: &str, congestion_state: &str, rtt_ms, queue_ms, loss| PathStatus {
        interface: interface.into(),
        state: PathState::Active,
        congestion_state: congestion_state.into(),
        rtt_ms,
        queue_ms,
        loss,
        rx_loss: loss,
        repair: loss * 1.2,
        tx_mbit: 0.4,
        ..PathStatus::default()
    };
    let mut peer = PeerStatus { name: "server".into(), state: PeerState::Connected, ..PeerStatus::default() };
    peer.tuning.profile = "auto".into();
    peer.paths =
        vec![path("wlan0", "cruise", 32.0, 4.0, 0.05), path("wwan0", "drain_probe", 74.0, 9.0, 0.002)];

    let mut history = History::default();
    for tick in 0..=SIZE.columns {
        let ripple = (tick * tick * 7 % 11) as f64 / 10.0;
        let signal = (tick.abs_diff(50).saturating_sub(5) as f64 / 12.0).min(1.0);
        for (path, mbit) in peer.paths.iter_mut().zip([(17.8 + ripple) * signal, 11.2 - ripple]) {
            let bytes = mbit * 1e6 / 8.0 * TICK.as_secs_f64();
            let datagrams = bytes / 1400.0;
            path.rx_mbit = mbit;
            path.rx_bytes += bytes as u64;
            path.tx_datagrams += (datagrams / 2.0) as u64;
            path.lost_datagrams += (datagrams / 2.0 * path.loss).round() as u64;
            peer.traffic.rx_segments += datagrams as u64;
            peer.traffic.recovered += (datagrams * path.loss) as u64;
        }
        let mut status = Status { peers: vec![peer.clone()], ..Status::default() };
        status.uptime_s = tick as f64 * TICK.as_secs_f64();
        status.interface.name = "ctcp0".into();
        history.push(status);
    }
    history
}

fn paint(style: Style) -> &'static str {
    match style {
        Style::Plain => r##"fill="#d0d4da""##,
        Style::Strong => r##"fill="#ffffff" font-weight="bold""##,
        Style::Faint => r##"fill="#8a919c""##,
        Style::Good => r##"fill="#6cc070""##,
        Style::Warning => r##"fill="#e0b850""##,
        Style::Bad => r##"fill="#e86c6c""##,
        Style::Accent => r##"fill="#4fb8c8""##,
    }
}

/// Each word is put in its own cells, and bars are shapes, so that no font can disturb the grid.
fn draw_line(line: &Line, top: usize) -> String {
    let mut elements = String::new();
    let mut x = MARGIN;
    for (style, text) in line.spans() {
        let paint = paint(style);
        let eighths: Option<Vec<_>> = text.chars().map(|c| BARS.iter().position(|bar| *bar == c)).collect();
        if let Some(eighths) = eighths.filter(|eighths| eighths.iter().any(|bar| *bar > 0)) {
            let bottom = top + CELL_HEIGHT;
            let steps: String = eighths
                .iter()
                .map(|bar| format!("V{}h{CELL_WIDTH}", bottom - bar * CELL_HEIGHT / 8))
                .collect();
            elements += &format!("<path {paint} d=\"M{x} {bottom}{steps}V{bottom}z\"/>\n");
            x += eighths.len() * CELL_WIDTH;
            continue;
        }
        for piece in text.split_inclusive(' ') {
            let word = piece.trim_end();
            if !word.is_empty() {
                let (y, width) = (top + BASELINE, word.chars().count() * CELL_WIDTH);
                let word = word.replace('&', "&amp;").replace('<', "&lt;");
                elements +=
                    &format!("<text x=\"{x}\" y=\"{y}\" textLength=\"{width}\" {paint}>{word}</text>\n");
            }
            x += piece.chars().count() * CELL_WIDTH;
        }
    }
    elements
}

fn draw(lines: &[Line]) -> String {
    let width = SIZE.columns * CELL_WIDTH + 2 * MARGIN;
    let height = SIZE.rows * CELL_HEIGHT + 2 * MARGIN;
    let rows: String =
        lines.iter().enumerate().map(|(row, line)| draw_line(line, MARGIN + row * CELL_HEIGHT)).collect();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<title>ctcpctl top, with example figures: a download over WiFi and a modem</title>
<rect width="{width}" height="{height}" rx="6" fill="#16191e"/>
<g font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="{FONT}" shape-rendering="crispEdges">
{rows}</g>
</svg>
"##
    )
}

#[test]
fn the_picture_is_up_to_date() {
    assert_current("docs/top.svg", &draw(&render(&example(), None, SIZE)));
}
