//! Shows the race: as a live picture in a terminal, and as a line each second anywhere else.

use std::env;
use std::io::{self, IsTerminal, Write};

use ctcpd::protocol::Rate;

use super::{FILE_BYTES, Lane, Meter, Race, WIFI_OUTAGE};
use crate::say;

/// With its margins, the picture fits a terminal of 80 by 24.
const WIDTH: usize = 72;
const BAR_WIDTH: usize = 20;
/// The rate that one row of a graph stands for, in every lane.
const MBIT_PER_ROW: f64 = 16.0;
const GRAPH_ROWS: [usize; 3] = [5, 1, 2];

const BOLD: &str = "1";
const DIM: &str = "2";
const RED: &str = "1;31";
const LANE_COLOURS: [&str; 3] = ["32", "33", "35"];

pub struct Screen {
    live: bool,
    colour: bool,
    /// The lines of the last picture, or the seconds reported so far.
    shown: usize,
}

impl Screen {
    pub fn open(race: &Race) -> io::Result<Screen> {
        let live = io::stdout().is_terminal() && env::var_os("TERM").is_none_or(|name| name != "dumb");
        let screen = Screen {
            live,
            colour: live && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            shown: 0,
        };
        let title = format!("One {} MB download (TCP Cubic), with and without CTCP", FILE_BYTES / 1_000_000);
        say(format!("\n  {}", screen.paint(BOLD, &title)))?;
        if !live {
            for uplink in &race.uplinks {
                say(format!("  {}: {}", uplink.name, uplink.description))?;
            }
            say(format!("  The WiFi is out from {} s to {} s.\n", WIFI_OUTAGE.start, WIFI_OUTAGE.end))?;
            say(format!("  Mbit/s {:>14} {:>14} {:>14}", "through ctcp0", "WiFi alone", "cellular alone"))?;
        }
        Ok(screen)
    }

    pub fn draw(&mut self, race: &Race) -> io::Result<()> {
        if !self.live {
            return self.report(race);
        }
        let picture = self.picture(race);
        // Wrapping is off only within a frame, so an interrupt leaves the terminal as it was.
        let mut frame = String::from("\x1b[?7l") + &"\x1b[A".repeat(self.shown);
        frame.extend(picture.iter().map(|line| format!("\r  {line}\x1b[K\n")));
        self.shown = picture.len();
        let mut out = io::stdout();
        out.write_all((frame + "\x1b[?7h").as_bytes())?;
        out.flush()
    }

    pub fn close(self, race: &Race) -> io::Result<()> {
        let [tunnel, others @ ..] = race.lanes.each_ref().map(|lane| lane.received.bytes as f64);
        let [wifi, cellular] = others.map(|bytes| tunnel / bytes.max(1.0));
        let (seconds, mbit) = (race.elapsed.as_secs_f64(), Rate::of(tunnel, race.elapsed).mbit());
        let verdict = format!(
            "{:.0} MB crossed ctcp0 in {seconds:.1} s, at {mbit:.0} Mbit/s, every byte checked.",
            tunnel / 1e6
        );
        say(format!("\n  {}", self.paint(BOLD, &verdict)))?;
        say(format!("  That is {wifi:.1} times what WiFi alone carried, and {cellular:.1} times cellular."))?;
        if !self.live {
            say(format!("  {}", repairs(race)))?;
        }
        Ok(())
    }

    fn report(&mut self, race: &Race) -> io::Result<()> {
        let second = race.elapsed.as_secs() as usize;
        if second == std::mem::replace(&mut self.shown, second) {
            return Ok(());
        }
        let [tunnel, wifi, cellular] = race.lanes.each_ref().map(|lane| lane.received.recent_mbit());
        let note = if WIFI_OUTAGE.contains(&(second as f64 - 0.5)) { "   WiFi is out" } else { "" };
        say(format!("  {second:>4} s {tunnel:>14.1} {wifi:>14.1} {cellular:>14.1}{note}"))
    }

    fn picture(&self, race: &Race) -> Vec<String> {
        let mut lines = Vec::new();
        for (n, lane) in race.lanes.iter().enumerate() {
            lines.extend([String::new(), self.heading(lane, LANE_COLOURS[n])]);
            let rows = (0..GRAPH_ROWS[n]).rev().map(|row| graph_row(&lane.received, row));
            lines.extend(rows.map(|row| self.paint(LANE_COLOURS[n], &row)));
            if n == 0 {
                lines.extend(self.uplinks(race));
            }
        }
        lines
    }

    fn heading(&self, lane: &Lane, colour: &str) -> String {
        let done = (lane.received.bytes * BAR_WIDTH as u64 / FILE_BYTES) as usize;
        format!(
            "{} {}{} {:>5.1} MB {:>5.1} Mbit/s",
            self.paint(BOLD, &format!("{:<29}", lane.name)),
            self.paint(colour, &"━".repeat(done)),
            self.paint(DIM, &"─".repeat(BAR_WIDTH - done)),
            lane.received.bytes as f64 / 1e6,
            lane.received.recent_mbit()
        )
    }

    fn uplinks(&self, race: &Race) -> Vec<String> {
        let lines = race.uplinks.iter().map(|uplink| {
            let state = match uplink.out {
                true => self.paint(RED, &format!("{:>21}", "out of range")),
                false => format!("carrying {:>5.1} Mbit/s", uplink.delivered.recent_mbit()),
            };
            format!("  {:<9}{} {state}", uplink.name, self.paint(DIM, &format!("{:<39}", uplink.description)))
        });
        lines.chain([format!("  {}", self.paint(DIM, &repairs(race)))]).collect()
    }

    fn paint(&self, style: &str, text: &str) -> String {
        if self.colour { format!("\x1b[{style}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

fn repairs(race: &Race) -> String {
    let lost: u64 = race.uplinks.iter().map(|uplink| uplink.lost).sum();
    format!("The links lost {lost} datagrams; {} segments came out of repairs.", race.recovered)
}

/// One row of a graph of rate against time, counted from the bottom.
fn graph_row(meter: &Meter, row: usize) -> String {
    const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let columns = &meter.mbit[meter.mbit.len().saturating_sub(WIDTH)..];
    columns
        .iter()
        .map(|mbit| EIGHTHS[((mbit / MBIT_PER_ROW - row as f64) * 8.0).ceil().clamp(0.0, 8.0) as usize])
        .collect()
}
