//! What each core of a server can serve, with the steering of `packaging/scale` in the path.

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{io, thread};

use ctcp_sim::papers::Table;
use ctcpd::protocol::Rate;
use netns_tests::{Call, Client, Config, Direction, INSIDE_V4, Network, Route, Stream, Workers};

use crate::figures::{self, spreads};
use crate::load::Load;
use crate::say;

/// Each is a daemon on a host of its own. With two uplinks each, they take all the router's subnets.
const CLIENTS: usize = 50;
const WORKERS: usize = 2;
/// About what a film in high definition takes.
const FILM_MBIT: f64 = 5.0;
/// A call of voice, each way.
const CALL_INTERVAL: Duration = Duration::from_millis(10);
const CALL_BYTES: usize = 200;
const WARM_UP: Duration = Duration::from_secs(2);
/// The table's mark in the manual.
const MARK: &str = "scale";

#[derive(clap::Args)]
pub struct Options {
    /// How long each run is measured
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Runs to take the median of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=99))]
    runs: u32,
    /// Also put the table in this page, in place of the one under its `<!-- scale -->` line
    #[arg(long, value_name = "FILE")]
    update: Option<PathBuf>,
}

pub fn run(options: &Options) -> io::Result<()> {
    if let Some(page) = &options.update {
        figures::check_marks(page, &[MARK])?;
    }
    let mut net = Network::new(0);
    let mut config = Config::server();
    let configs: Vec<_> = (0..CLIENTS).map(|n| config.admit(&format!("client{n}"))).collect();
    let workers = Workers::start(&net.server, &config, WORKERS, None);
    let clients: Vec<_> = configs.iter().map(|config| Client::spawn(&mut net, config)).collect();
    let routes: Vec<_> =
        clients.iter().map(|it| Route::new(&it.daemon.host, &net.server, INSIDE_V4)).collect();
    routes.iter().for_each(Route::wait_until_reachable);

    let mut bench = Bench {
        options,
        workers,
        table: Table::new(&["Traffic", "Mbit/s", "Cores", "Gbit/s a core", "Peers a core"]),
    };
    let bulk =
        |routes: &[Route], direction| Traffic::Bulk(routes.iter().map(|it| it.bulk(direction)).collect());
    bench.measure("One peer downloads flat out", bulk(&routes[..1], Direction::Down));
    bench.measure(&format!("{CLIENTS} download flat out"), bulk(&routes, Direction::Down));
    bench.measure(&format!("{CLIENTS} upload flat out"), bulk(&routes, Direction::Up));
    let films = routes.iter().map(|route| route.stream(Direction::Down, FILM_MBIT)).collect();
    bench.measure(&format!("{CLIENTS} download at {FILM_MBIT} Mbit/s each"), Traffic::Films(films));
    let calls = routes.iter().map(|route| route.call_with(CALL_INTERVAL, CALL_BYTES)).collect();
    bench.measure(&format!("{CLIENTS} are in calls"), Traffic::Calls(calls));

    say(&bench.table)?;
    options.update.as_ref().map_or(Ok(()), |page| figures::update(page, &[(MARK, &bench.table)]))
}

enum Traffic {
    Bulk(Vec<Stream>),
    Films(Vec<Stream>),
    Calls(Vec<Call>),
}

impl Traffic {
    /// Bytes of payload that have arrived.
    fn received(&self) -> u64 {
        match self {
            Traffic::Bulk(streams) | Traffic::Films(streams) => streams.iter().map(Stream::received).sum(),
            Traffic::Calls(calls) => calls
                .iter()
                .map(Call::report)
                .map(|it| (it.up.received + it.down.received) * CALL_BYTES as u64)
                .sum(),
        }
    }

    /// `None` for peers that take all they can get, which fill a core in any number.
    fn mbit_of_a_peer(&self) -> Option<f64> {
        match self {
            Traffic::Bulk(_) => None,
            Traffic::Films(_) => Some(FILM_MBIT),
            Traffic::Calls(_) => Some(2.0 * Rate::of(CALL_BYTES as f64, CALL_INTERVAL).mbit()),
        }
    }

    /// Sleeps for `span`, and returns the Mbit/s that arrived meanwhile.
    fn goodput(&self, span: Duration) -> f64 {
        let (start, before) = (Instant::now(), self.received());
        thread::sleep(span);
        Rate::of((self.received() - before) as f64, start.elapsed()).mbit()
    }
}

struct Bench<'a> {
    options: &'a Options,
    workers: Workers,
    table: Table,
}

impl Bench<'_> {
    fn measure(&mut self, title: &str, traffic: Traffic) {
        let span = Duration::from_secs(self.options.seconds);
        let processes: Vec<_> = self.workers.processes().collect();
        thread::sleep(WARM_UP);
        let [mbit, cores, gbit] = spreads((0..self.options.runs).map(|_| {
            let (load, mbit) = Load::during(&processes, || traffic.goodput(span));
            [mbit, load.cores, mbit / 1000.0 / load.cores]
        }));
        // By what arrived, so that peers that got less than their rate do not count in full.
        let peers = traffic.mbit_of_a_peer().map(|each| format!("{:.0}", 1000.0 * gbit.median / each));
        let peers = peers.unwrap_or_default();
        eprintln!("{title}: {gbit:.2} Gbit/s a core");
        self.table.row(title, [mbit.to_string(), format!("{cores:.2}"), format!("{gbit:.2}"), peers]);
    }
}
