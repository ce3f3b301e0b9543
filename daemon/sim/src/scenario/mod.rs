//! What to simulate.

mod duplex;
mod flow;
mod live;
mod steal;

use ctcp_proto::{Entry, Limits, Mode, TcpMode, Tuning};

pub use self::duplex::Duplex;
pub use self::flow::{Carrier, Flow, Load, Transport};
pub use self::live::Live;
use crate::report::{Bar, Figure, Report, Sample};
use crate::world::World;

/// Arrays with an entry for each side are in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Client, Side::Server];

    pub fn other(self) -> Side {
        Side::BOTH[1 - self as usize]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Uplink {
    /// The number of the link that it crosses, which other uplinks may share.
    pub link: usize,
    pub mode: Mode,
}

/// A client and a server of its own.
#[derive(Clone, Debug)]
pub struct Tunnel {
    pub uplinks: Vec<Uplink>,
    pub tuning: Tuning,
    pub limits: Limits,
}

impl Tunnel {
    /// Has one bonded uplink over each link named.
    pub fn over(links: impl IntoIterator<Item = usize>) -> Tunnel {
        let uplinks = links.into_iter().map(|link| Uplink { link, mode: Mode::Bond }).collect();
        Tunnel { uplinks, tuning: Tuning::default(), limits: Limits::default() }
    }
}

/// Something that happens in mid-run. Hosts and uplinks are those of the first tunnel.
#[derive(Clone, Debug)]
pub enum Action {
    Tune(Side, Entry),
    SetMode(usize, Mode),
    /// The client sees this uplink go down, or come back.
    Unplug(usize),
    Plug(usize),
    /// A NAT gives this uplink a new port, unknown to the client.
    Rebind(usize),
    /// The daemon is killed, and starts afresh.
    Restart(Side),
    /// The host sleeps for so many seconds.
    Suspend(Side, f64),
    /// The host is too busy to send for so many seconds.
    Stall(Side, f64),
    /// The host loses its processor for so many seconds: it sends nothing, and its input waits.
    Freeze(Side, f64),
    /// The link with this number changes under its traffic.
    Relink(usize, Box<Duplex>),
}

/// Times count in seconds, from when the tunnels are up and have idled for a moment.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub links: Vec<Duplex>,
    /// A link from the server to where the flows then end, rivals aside. Its `up` leads away from the server.
    pub origin: Option<Duplex>,
    pub tunnels: Vec<Tunnel>,
    pub flows: Vec<Flow>,
    pub script: Vec<(f64, Action)>,
    /// Figures count from `warmup` to `seconds`.
    pub warmup: f64,
    pub seconds: f64,
    pub sample_ms: f64,
    pub bars: Vec<Bar>,
}

impl Scenario {
    /// One tunnel over all of `links`, with no traffic yet.
    pub fn new(links: impl IntoIterator<Item = Duplex>) -> Scenario {
        let links: Vec<Duplex> = links.into_iter().collect();
        Scenario {
            tunnels: vec![Tunnel::over(0..links.len())],
            links,
            origin: None,
            flows: Vec::new(),
            script: Vec::new(),
            warmup: 5.0,
            seconds: 25.0,
            sample_ms: 100.0,
            bars: Vec::new(),
        }
    }

    /// The same with one download.
    pub fn bulk(links: impl IntoIterator<Item = Duplex>) -> Scenario {
        Scenario::new(links).flow(Flow::bulk())
    }

    pub fn flow(mut self, flow: Flow) -> Scenario {
        self.flows.push(flow);
        self
    }

    pub fn origin(self, link: Duplex) -> Scenario {
        Scenario { origin: Some(link), ..self }
    }

    /// The link beyond the server that `flow` crosses.
    pub(crate) fn origin_of(&self, flow: &Flow) -> Option<&Duplex> {
        self.origin.as_ref().filter(|_| !flow.rival)
    }

    pub(crate) fn may_accelerate(&self, tunnel: usize) -> bool {
        let turns_it_on =
            |action: &Action| matches!(action, Action::Tune(_, Entry::Tcp(TcpMode::Accelerate)));
        self.tunnels[tunnel].tuning.tcp() == TcpMode::Accelerate
            || self.script.iter().any(|(_, it)| turns_it_on(it))
    }

    pub fn tunnels(self, tunnels: impl IntoIterator<Item = Tunnel>) -> Scenario {
        Scenario { tunnels: tunnels.into_iter().collect(), ..self }
    }

    pub fn mode(mut self, uplink: usize, mode: Mode) -> Scenario {
        self.tunnels[0].uplinks[uplink].mode = mode;
        self
    }

    /// Configures both ends of every tunnel.
    pub fn set(mut self, entry: impl Into<Entry>) -> Scenario {
        let entry = entry.into();
        self.tunnels.iter_mut().for_each(|tunnel| tunnel.tuning.apply(entry));
        self
    }

    pub fn at(mut self, second: f64, action: Action) -> Scenario {
        self.script.push((second, action));
        self
    }

    pub fn measure(self, warmup: f64, seconds: f64) -> Scenario {
        Scenario { warmup, seconds, ..self }
    }

    pub fn least(mut self, figure: Figure, value: f64) -> Scenario {
        self.bars.push(Bar::Least(figure, value));
        self
    }

    pub fn most(mut self, figure: Figure, value: f64) -> Scenario {
        self.bars.push(Bar::Most(figure, value));
        self
    }

    pub(crate) fn has_bar(&self, figure: Figure) -> bool {
        self.bars.iter().any(|bar| bar.figure() == figure)
    }

    /// The same traffic with no tunnel: each flow takes its tunnel's first link, with `transport`.
    pub fn bare(mut self, transport: Transport) -> Scenario {
        for flow in &mut self.flows {
            if let Carrier::Tunnel(tunnel) = flow.carrier {
                (flow.carrier, flow.transport) =
                    (Carrier::Link(self.tunnels[tunnel].uplinks[0].link), transport);
            }
        }
        self.script.retain(|(_, action)| matches!(action, Action::Relink(..)));
        Scenario { tunnels: Vec::new(), bars: Vec::new(), ..self }
    }

    /// The same with only one uplink in the first tunnel.
    pub fn alone(mut self, uplink: usize) -> Scenario {
        self.tunnels[0].uplinks = vec![self.tunnels[0].uplinks[uplink]];
        Scenario { bars: Vec::new(), ..self }
    }

    pub fn run(&self, seed: u64) -> Report {
        self.watch(seed, &mut |_, _| ())
    }

    /// Runs, and shows `observer` each sample with the one before it.
    pub fn watch(&self, seed: u64, observer: &mut dyn FnMut(&Sample, &Sample)) -> Report {
        let mut report = World::new(self, seed).run(observer);
        if self.has_bar(Figure::OfBest) {
            report.best_alone_mbit = Some(self.best_alone(seed, &report));
        }
        report
    }

    /// Spares the runs of uplinks whose whole capacity is less than another's goodput.
    fn best_alone(&self, seed: u64, bond: &Report) -> f64 {
        let limits = self.tunnels[0].uplinks.iter().map(|uplink| bond.measured().limit_mbit(uplink.link));
        let mut limits: Vec<(usize, f64)> = limits.enumerate().collect();
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        limits.into_iter().fold(0.0, |best, (uplink, limit)| match limit > best {
            true => self.clone().alone(uplink).run(seed).measured().mbit().max(best),
            false => best,
        })
    }
}
