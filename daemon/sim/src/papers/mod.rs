//! The experiments of the five papers, each with its profile beside `auto` on the same link.

pub mod botos;
pub mod kim;
pub mod medina_ruiz;
pub mod ryu;
mod table;
pub mod urbina;

use ctcp_proto::tuning::Profile;
use ctcp_proto::{Knob, Setting};

pub use self::table::{Table, splice};
use crate::{Flow, Report, Scenario};

const SEED: u64 = 1;

pub struct Experiment {
    pub profile: Profile,
    pub name: &'static str,
    pub run: fn() -> Table,
}

const fn experiment(profile: Profile, name: &'static str, run: fn() -> Table) -> Experiment {
    Experiment { profile, name, run }
}

pub const EXPERIMENTS: &[Experiment] = &[
    experiment(Profile::Ctcp, "ctcp-loss", kim::goodput),
    experiment(Profile::Ctcp, "ctcp-beside-tcp", kim::sharing),
    experiment(Profile::Ctcp, "ctcp-two-flows", kim::converging),
    experiment(Profile::Ctcp, "ctcp-downloads", kim::downloads),
    experiment(Profile::Ctcp, "ctcp-video", kim::video),
    experiment(Profile::Sparse, "sparse-interfaces", urbina::interfaces),
    experiment(Profile::Sparse, "sparse-bands", urbina::bands),
    experiment(Profile::TcpNc, "tcpnc-redundancy", medina_ruiz::redundancy),
    experiment(Profile::FecTcp, "fectcp-rtt", botos::by_rtt),
    experiment(Profile::FecTcp, "fectcp-loss", botos::by_loss),
    experiment(Profile::TcpRlc, "tcp-rlc-paths", ryu::paths),
    experiment(Profile::TcpRlc, "tcp-rlc-flows", ryu::flows),
];

/// The experiment of this name, those of the profile of this name, or `all`.
pub fn select(name: &str) -> Vec<&'static Experiment> {
    EXPERIMENTS.iter().filter(|each| ["all", each.profile.name(), each.name].contains(&name)).collect()
}

/// Sets a knob at both ends of every tunnel, to a value that must be in its range.
pub fn tuned(scenario: Scenario, knob: Knob, value: impl ToString) -> Scenario {
    scenario.set(Setting::parse(knob.name(), &value.to_string()).expect("a value in range"))
}

pub fn run(scenario: Scenario, profile: Profile) -> Report {
    run_at(SEED, scenario, profile)
}

pub fn run_at(seed: u64, scenario: Scenario, profile: Profile) -> Report {
    tuned(scenario, Knob::Profile, profile.name()).run(seed)
}

/// Stands for a paper's file transfer: UDP that keeps a tunnel over links of `mbit` busy, with no
/// congestion control of its own to blur the profile's.
fn transfer(mbit: f64) -> Flow {
    Flow::flood(mbit * 1.05)
}

/// The goodput of the first flow, in Mbit/s.
pub fn mbit(report: &Report) -> f64 {
    report.measured().flow_mbit(0)
}

fn percent(share: f64) -> String {
    format!("{}%", (share * 1000.0).round() / 10.0)
}
