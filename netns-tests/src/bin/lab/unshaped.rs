//! What the tunnel itself costs, where no link holds it back.

use std::path::PathBuf;
use std::time::Duration;
use std::{io, thread};

use ctcp_sim::papers::Table;
use netns_tests::{Direction, INSIDE_V4, Network, SERVER_V4, Shape, Tunnel};

use crate::figures::{self, median, spreads};
use crate::load::Load;
use crate::say;

const WARM_UP: Duration = Duration::from_secs(1);
const DROP_PERCENT: u32 = 5;
/// The table's mark in the manual.
const MARK: &str = "unshaped";

#[derive(clap::Args)]
pub struct Options {
    /// What to measure [default: all]
    parts: Vec<Part>,
    /// How long each transfer is measured. An idle tunnel is watched for ten times as long
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Runs to take the median of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=99))]
    runs: u32,
    /// Also put the table in this page, in place of the one under its `<!-- unshaped -->` line
    #[arg(long, value_name = "FILE", conflicts_with = "parts")]
    update: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Goodput,
    Ping,
    Idle,
    Laptop,
    Memory,
}

pub fn run(options: &Options) -> io::Result<()> {
    let span = Duration::from_secs(options.seconds);
    let all = <Part as clap::ValueEnum>::value_variants();
    if let Some(page) = &options.update {
        figures::check_marks(page, &[MARK])?;
    }
    let mut table = Table::new(&["Measure", "Result"]);
    for part in if options.parts.is_empty() { all } else { &options.parts } {
        let rows = match part {
            Part::Goodput => goodput(span, options.runs),
            Part::Ping => ping(options.runs),
            Part::Idle => idle(span * 10, options.runs),
            Part::Laptop => laptop(span, options.runs),
            Part::Memory => memory(span, options.runs),
        };
        for (measure, result) in rows {
            eprintln!("{measure}: {result}");
            table.row(measure, [result]);
        }
    }
    say(&table)?;
    options.update.as_ref().map_or(Ok(()), |page| figures::update(page, &[(MARK, &table)]))
}

/// Measures, each with its result.
type Rows = Vec<(String, String)>;

fn goodput(span: Duration, runs: u32) -> Rows {
    let run = |_| [None, Some(0), Some(DROP_PERCENT)].map(|dropped| download(dropped, span));
    let [whole, split, lossy] = spreads((0..runs).map(run));
    let share = 100.0 * lossy.median / split.median;
    vec![
        ("Goodput, with GSO batches crossing whole".into(), format!("{whole} Mbit/s")),
        ("Goodput, with datagrams crossing one by one".into(), format!("{split} Mbit/s")),
        (
            format!("The same, with {DROP_PERCENT}% of them dropped each way"),
            format!("{lossy} Mbit/s ({share:.0}%)"),
        ),
    ]
}

fn download(drop_percent: Option<u32>, span: Duration) -> f64 {
    let net = Network::new(1);
    if let Some(percent) = drop_percent {
        drop_single_datagrams(&net, percent);
    }
    let tunnel = Tunnel::up(&net);
    let stream = tunnel.route().bulk(Direction::Down);
    thread::sleep(WARM_UP);
    let goodput = stream.goodput(span);
    drop(stream);
    if let Some(percent) = drop_percent {
        check_drops(&net, percent);
    }
    goodput
}

/// A veth carries a GSO batch as one packet, which a filter would drop whole. So, as with real network
/// cards, each end splits its batches on the way out and gathers what survives on the way in.
fn drop_single_datagrams(net: &Network, percent: u32) {
    for (host, device) in [(&net.client, "up0"), (&net.server, "eth0")] {
        host.sh(&format!("ethtool -K {device} tx-udp-segmentation off gro on"));
    }
    // A veth gathers packets only from a peer that has no TSO.
    net.router.sh("ethtool -K down0 tso off; ethtool -K wan tso off");
    net.router.nft(&format!(
        "table inet loss {{
             counter seen {{}}
             counter batches {{}}
             counter dropped {{}}
             chain through {{
                 type filter hook forward priority 0
                 counter name seen
                 meta length > 1500 counter name batches
                 numgen random mod 100 < {percent} counter name dropped drop
             }}
         }}"
    ));
}

fn check_drops(net: &Network, percent: u32) {
    let [seen, batches, dropped] = ["seen", "batches", "dropped"].map(|name| {
        let listing = net.router.run("nft", &["--json", "list", "counter", "inet", "loss", name]).json();
        listing["nftables"][1]["counter"]["packets"].as_f64().expect("nft lists the counter")
    });
    assert!(batches == 0.0, "{batches} batches reached the filter whole");
    let share = 100.0 * dropped / seen;
    assert!((share - f64::from(percent)).abs() < 1.0, "the filter dropped {share:.1}% of {seen} datagrams");
}

fn ping(runs: u32) -> Rows {
    let [added] = spreads((0..runs).map(|_| [added_round_trip_ms()]));
    vec![("Added to the median round trip of an idle ping".into(), format!("{added:.3} ms"))]
}

fn added_round_trip_ms() -> f64 {
    let net = Network::new(1);
    let _tunnel = Tunnel::up(&net);
    let [outside, inside] = [SERVER_V4, INSIDE_V4].map(|address| {
        let output = net.client.sh(&format!("LC_ALL=C ping -n -c 60 -i 0.05 {address}"));
        median(
            output.split_whitespace().filter_map(|word| word.strip_prefix("time=")?.parse().ok()).collect(),
        )
    });
    inside - outside
}

/// Idle tunnels do not disturb each other, so the runs are made at once.
fn idle(span: Duration, runs: u32) -> Rows {
    let nets: Vec<_> = (0..runs).map(|_| Network::new(1)).collect();
    let tunnels: Vec<_> = nets.iter().map(Tunnel::up).collect();
    // The first seconds are busy with probes of the path, and the kernel's greetings on a new device.
    thread::sleep(Duration::from_secs(10));
    let wakeups = |tunnel: &Tunnel| [&tunnel.client, &tunnel.server].map(|daemon| daemon.wakeups() as f64);
    let before: Vec<_> = tunnels.iter().map(wakeups).collect();
    thread::sleep(span);
    let counts = tunnels.iter().map(wakeups).zip(before);
    let [client, server] =
        spreads(counts.map(|(after, before)| [after[0] - before[0], after[1] - before[1]]));
    vec![(
        format!("Wake-ups in {} idle seconds: client, server", span.as_secs()),
        format!("{client}, {server}"),
    )]
}

/// What drains a battery. The link is emulated, since a veth would bring a download in a few large batches.
fn laptop(span: Duration, runs: u32) -> Rows {
    let run = |_| {
        let net = Network::emulated(&[Shape::new(50.0, 30.0)]);
        let tunnel = Tunnel::up(&net);
        let call = tunnel.route().call();
        thread::sleep(WARM_UP);
        let (calling, ()) = Load::during(&[&tunnel.client], || thread::sleep(span));
        call.finish().assert_perfect();

        let stream = tunnel.route().bulk(Direction::Down);
        thread::sleep(WARM_UP);
        let (downloading, goodput) = Load::during(&[&tunnel.client], || stream.goodput(span));
        [100.0 * downloading.cores, downloading.wakeups, goodput, 100.0 * calling.cores, calling.wakeups]
    };
    let [download_percent, download_wakeups, goodput, call_percent, call_wakeups] =
        spreads((0..runs).map(run));
    vec![
        (
            "A client's share of a core, and wake-ups a second, in a download over 50 Mbit/s and 30 ms"
                .into(),
            format!("{download_percent:.1}%, {download_wakeups}, at {:.0} Mbit/s", goodput.median),
        ),
        (
            "The same in a call of 100 packets a second each way".into(),
            format!("{call_percent:.2}%, {call_wakeups}"),
        ),
    ]
}

fn memory(span: Duration, runs: u32) -> Rows {
    let run = |_| {
        let net = Network::emulated(&[Shape::new(100.0, 40.0).loss(0.01)]);
        let tunnel = Tunnel::up(&net);
        let [down, up] = [Direction::Down, Direction::Up].map(|direction| {
            let stream = tunnel.route().bulk(direction);
            thread::sleep(WARM_UP);
            stream.goodput(span)
        });
        [tunnel.client.peak_resident_bytes() as f64 / 1e6, down, up]
    };
    let [peak, down, up] = spreads((0..runs).map(run));
    let measure = "A client's peak resident memory on a link of 100 Mbit/s, 40 ms and 1% loss";
    let result = format!("{peak:.1} MB, at {:.0} Mbit/s down and then {:.0} up", down.median, up.median);
    vec![(measure.into(), result)]
}
