//! The file as a whole, with its small sections: `[[uplink]]` and `[tuning]`.

use std::path::Path;

use toml::de::DeTable;

use super::error::Flaw;
use super::field::Section;
use super::schema::{INTERFACE, PEER, TOP, TUNING, UPLINK};
use super::{Config, DataCap, Exemption, KeyPolicy, Pattern, Uplink, interface, peers, size};
use ctcp_proto::{Entry, Mode, Tuning};

/// What the sections share while they are read.
pub(super) struct Context<'a> {
    pub path: &'a Path,
    pub directory: &'a Path,
    pub policy: KeyPolicy,
    pub warnings: Vec<Flaw>,
}

impl Context<'_> {
    pub fn warn(&mut self, flaw: Flaw) {
        /// Beyond this many, a slip repeated for each peer would only bury the log.
        const MAX_WARNINGS: usize = 20;
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(flaw);
        }
    }

    pub fn lacks_key(&mut self, flaw: Flaw) -> Result<(), Flaw> {
        match self.policy {
            KeyPolicy::Required => return Err(flaw),
            KeyPolicy::Optional => self.warn(flaw),
        }
        Ok(())
    }
}

/// Leaves the warnings in `context`.
pub(super) fn read(table: &DeTable<'_>, context: &mut Context<'_>) -> Result<Config, Flaw> {
    let top = Section::new(&TOP, table, 0)?;
    // Every section is opened first: a misplaced key explains more than the gap that it leaves.
    let own = top.read("interface", |field| field.section(&INTERFACE))?;
    let peers = top.read("peer", |field| field.sections(&PEER))?.unwrap_or_default();
    let uplinks = top.read("uplink", |field| field.sections(&UPLINK))?.unwrap_or_default();
    let knobs = top.read("tuning", |field| field.section(&TUNING))?;
    let own =
        own.ok_or_else(|| Flaw::anywhere("there is no [interface] section: `ctcpctl init` writes one"))?;

    let interface = interface::read(&own, context)?;
    let peers = peers::read(&peers, &interface, context)?;
    let uplinks = read_uplinks(&uplinks, &interface.name)?;
    let tuning = knobs.map(|section| read_tuning(&section, context)).transpose()?.unwrap_or_default();

    let config = Config { interface, peers, uplinks, tuning, warnings: Vec::new() };
    if let Some((field, warning)) = own.get("kill_switch").zip(kill_switch_warning(&config)) {
        context.warn(field.flaw(warning));
    }
    if let Some((field, warning)) = top.get("uplink").zip(uplink_warning(&config.uplinks)) {
        context.warn(field.flaw(warning));
    }
    Ok(config)
}

fn kill_switch_warning(config: &Config) -> Option<&'static str> {
    let interface = &config.interface;
    if !interface.kill_switch {
        None
    } else if !config.is_full_tunnel() {
        Some(
            "kill_switch blocks what the tunnel does not carry: to keep the Internet, \
             add \"0.0.0.0/0\" and \"::/0\" to a peer's allowed_ips",
        )
    } else if interface.dns.is_empty() && !interface.kill_switch_allow.contains(&Exemption::Lan) {
        Some(
            "kill_switch blocks the local network's name server, so names may not resolve: \
             set dns to the server's tunnel address, as in dns = \"10.77.0.1\"",
        )
    } else {
        None
    }
}

/// Whoever writes sections only to spare a link expects the other links to go on.
fn uplink_warning(uplinks: &[Uplink]) -> Option<&'static str> {
    let spares = |uplink: &Uplink| uplink.mode != Mode::Bond && uplink.interface.as_str() != "*";
    (!uplinks.is_empty() && uplinks.iter().all(spares)).then_some(
        "only the interfaces that an [[uplink]] matches are used, and none is bonded: \
         to keep the WiFi and the rest, add an [[uplink]] with interface = \"*\"",
    )
}

fn read_uplinks(sections: &[Section<'_>], tunnel: &str) -> Result<Vec<Uplink>, Flaw> {
    let modes = Mode::ALL.map(|mode| (mode.name(), mode));
    let mut uplinks: Vec<Uplink> = Vec::new();
    for section in sections {
        let field = section.require("interface", "\"wlan0\"")?;
        let interface = field.parse(str::parse::<Pattern>)?;
        if interface.as_str() == tunnel {
            return Err(
                field.flaw(format!("{tunnel} is the tunnel itself: name an interface that carries it"))
            );
        } else if uplinks.iter().any(|uplink| uplink.interface == interface) {
            return Err(field.flaw(format!("uplink {interface} appears twice: merge the two sections")));
        }
        let mode = section.read("mode", |field| field.choice(&modes))?.unwrap_or_default();
        uplinks.push(Uplink { interface, mode, data_cap: read_cap(section)? });
    }
    Ok(uplinks)
}

fn read_cap(section: &Section<'_>) -> Result<Option<DataCap>, Flaw> {
    let bytes = section.read("data_cap", |field| field.parse(size::parse))?;
    let reset_day = section.read("reset_day", |field| match bytes {
        Some(_) => field.number(1..=31),
        None => {
            Err(field.flaw("reset_day means nothing without a cap: add a line such as data_cap = \"5 GB\""))
        }
    })?;
    Ok(bytes.map(|bytes| DataCap { bytes, reset_day: reset_day.unwrap_or(1) }))
}

fn read_tuning(section: &Section<'_>, context: &mut Context<'_>) -> Result<Tuning, Flaw> {
    let mut tuning = Tuning::default();
    for default in Tuning::default().entries() {
        let Some(field) = section.get(default.name()) else { continue };
        let entry = field.parse(|value| {
            Entry::parse(default.name(), value).map_err(|_| format!("it takes {}", default.range()))
        })?;
        if let Some(warning) = entry.warning() {
            context.warn(field.flaw(warning));
        }
        tuning.apply(entry);
    }
    Ok(tuning)
}
