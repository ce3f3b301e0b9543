//! One line for each interval: what the sender believes, beside what is true.

use ctcp_proto::status::{PathStatus, PeerStatus};

use super::Span;
use super::figure::ms;
use super::span::share;
use crate::Load;

/// Two aligned rows, built a column at a time.
#[derive(Default)]
struct Table {
    heading: String,
    row: String,
}

impl Table {
    fn text(&mut self, name: &str, width: usize, text: &str) {
        let width = width.max(name.len());
        self.heading += &format!("{name:>width$} ");
        self.row += &format!("{text:>width$} ");
    }

    /// With about three digits.
    fn number(&mut self, name: &str, value: f64) {
        let decimals = [10.0, 100.0].into_iter().filter(|limit| value < *limit).count();
        self.text(name, 5, &format!("{value:.decimals$}"));
    }

    fn count(&mut self, name: &str, value: f64) {
        self.text(name, 4, &format!("{value:.0}"));
    }

    fn group(&mut self, name: &str) {
        self.heading += &format!("| {name} ");
        self.row += &format!("| {:1$} ", "", name.len());
    }
}

impl Span<'_> {
    /// What the columns of a trace mean.
    pub const LEGEND: &'static str = "\
Rates are in Mbit/s, times in ms, sizes in kB, all for the direction of the first flow.
  flow    good: goodput; cwnd, rwnd (segments) and srtt as the TCP sender inside knows them
  edge    over: packets that overflowed a socket or the link beyond the server
  tunnel  held, wait: in the flow queues; drop: packets dropped; gone: segments given up; idle: useless symbols
  up      what the sender reports of the path: its state and its controller's, cap(acity), rtt, min(imum rtt),
          q(ueue), loss%, wnd, fly (in flight); and, over the interval, tx and rep%: the share of repair
  link    the truth: rate that it could deliver, q: mean wait, kB: queued, over: packets that overflowed";

    /// The names of the columns, and their values for this interval.
    pub fn trace(&self) -> (String, String) {
        let mut table = Table::default();
        table.text("second", 7, &format!("{:.3}", self.to.time.as_secs_f64()));
        for (number, flow) in self.scenario.flows.iter().enumerate() {
            table.group(&format!("flow{number}"));
            table.number("good", self.flow_mbit(number));
            if !matches!(flow.load, Load::Call { .. } | Load::Flood { .. } | Load::Live(_)) {
                table.count("cwnd", self.to.flows[number].cwnd as f64);
                table.count("rwnd", self.to.flows[number].rwnd as f64);
                table.count("srtt", ms(self.to.flows[number].rtt));
            }
        }
        table.group("edge");
        table.count("over", self.edge_drops());
        (0..self.scenario.tunnels.len()).for_each(|tunnel| self.trace_tunnel(&mut table, tunnel));
        for link in 0..self.scenario.links.len() {
            table.group(&format!("link{link}"));
            table.number("rate", self.limit_mbit(link));
            table.number("q", self.link_queue_ms(link));
            table.count("kB", self.to.links[link][self.sender() as usize].queued as f64 / 1e3);
            table.count("over", self.overflows(link));
        }
        (table.heading, table.row)
    }

    fn trace_tunnel(&self, table: &mut Table, tunnel: usize) {
        let ends = |side: usize| [&self.from.tunnels[tunnel][side], &self.to.tunnels[tunnel][side]];
        let (sender, receiver) = (ends(self.sender() as usize), ends(self.sender().other() as usize));
        table.group("tunnel");
        table.count("held", sender[1].queue_bytes as f64 / 1e3);
        table.count("wait", sender[1].queue_ms);
        table.count("drop", growth(sender, |status| status.drops.values().sum()));
        table.count("gone", growth(sender, |status| status.traffic.tx_abandoned));
        table.count("idle", growth(receiver, |status| status.traffic.rx_useless));
        let unknown = PathStatus::default();
        for uplink in 0..self.scenario.tunnels[tunnel].uplinks.len() {
            let name = format!("up{uplink}");
            let find = |path: &&PathStatus| path.interface == name;
            table.group(&name);
            self.trace_path(
                table,
                sender.map(|status: &PeerStatus| status.paths.iter().find(find).unwrap_or(&unknown)),
            );
        }
    }

    fn trace_path(&self, table: &mut Table, ends: [&PathStatus; 2]) {
        let (path, sent) = (ends[1], growth(ends, |path| path.tx_bytes));
        table.text("state", 7, &format!("{:.7}", path.state.name()));
        table.text("congestion", 12, &format!("{:.12}", path.congestion_state));
        table.number("cap", path.capacity_mbit);
        table.number("tx", self.rate(sent));
        table.number("rtt", path.rtt_ms);
        table.number("min", path.min_rtt_ms);
        table.number("q", path.queue_ms);
        table.number("loss%", 100.0 * path.loss);
        table.count("wnd", path.window_bytes as f64 / 1e3);
        table.count("fly", path.in_flight_bytes as f64 / 1e3);
        table.count("rep%", 100.0 * share(growth(ends, |path| path.tx_repair_bytes), sent));
    }
}

fn growth<T>([before, after]: [&T; 2], count: impl Fn(&T) -> u64) -> f64 {
    count(after).saturating_sub(count(before)) as f64
}
