//! Two tunnels under random faults. One has its client restarted and the other its server, so that a
//! daemon of each kind lives through the whole run, and would show a leak.

mod faults;

use std::time::{Duration, Instant};
use std::{io, thread};

use ctcp_sim::Rng;
use ctcp_sim::soak::{Fault, healthy};
use netns_tests::{Daemon, Direction, Network, Signal, Stream, Tunnel};

use crate::figures::median;
use crate::say;

/// Each round is a spell of faults, and then a check on healthy links.
const ROUNDS: u32 = 20;
/// These come in pairs, which leaves sessions time between them to grow old and be rekeyed.
const RESTART_ROUNDS: [u32; 6] = [2, 3, 9, 10, 16, 17];
/// A run of this length has such a gap of several minutes, and must see a rekey.
const REKEY_CERTAIN: Duration = Duration::from_secs(15 * 60);
const STREAM_MBIT: f64 = 1.0;
/// What the allocator may keep after a bad spell without it being a leak.
const MEMORY_SLACK: f64 = 1e6;

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=1440))]
    minutes: u64,
    /// Chooses the faults
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run with `tcp = "accelerate"`
    #[arg(long)]
    accelerate: bool,
}

/// The end that is never restarted.
#[derive(Clone, Copy, Debug)]
enum Survivor {
    Client,
    Server,
}

struct Soak {
    survivor: Survivor,
    accelerate: bool,
    rng: Rng,
    net: Network,
    tunnel: Tunnel,
    faults: u32,
    rekeys: u32,
    handshake_age: f64,
    /// The survivor's resident bytes and descriptors after each round.
    samples: Vec<[f64; 2]>,
}

pub fn run(options: &Options) -> io::Result<()> {
    let length = Duration::from_secs(options.minutes * 60);
    say(format!("Soaking for {} min with seed {}", options.minutes, options.seed))?;
    let soaks = [Survivor::Client, Survivor::Server].map(|survivor| {
        let rng = Rng::new(options.seed.wrapping_mul(2) + survivor as u64);
        let accelerate = options.accelerate;
        thread::spawn(move || Soak::new(survivor, accelerate, rng).run(length))
    });
    for outcome in soaks.map(thread::JoinHandle::join) {
        outcome.map_err(|_| io::Error::other("the soak failed, as told above"))??;
    }
    say("Passed: every byte arrived, and memory and descriptors stayed flat")
}

impl Soak {
    fn new(survivor: Survivor, accelerate: bool, rng: Rng) -> Soak {
        let net = Network::emulated(&[healthy(), healthy()]).with_nat();
        let tcp = if accelerate { "tcp = 'accelerate'" } else { "tcp = 'auto'" };
        let tunnel = Tunnel::with(&net, |server, client| _ = [server, client].map(|end| end.tuning(tcp)));
        Soak {
            survivor,
            accelerate,
            rng,
            net,
            tunnel,
            faults: 0,
            rekeys: 0,
            handshake_age: 0.0,
            samples: Vec::new(),
        }
    }

    fn run(mut self, length: Duration) -> io::Result<()> {
        let (mut streams, mut finished) = (self.streams(), 0);
        let (call, start) = (self.tunnel.route().call_with(Duration::from_millis(20), 160), Instant::now());
        for round in 1..=ROUNDS {
            if RESTART_ROUNDS.contains(&round) {
                // An accelerated stream need not outlive a kill, and is plain once it has.
                if self.accelerate {
                    finished += streams.drain(..).map(Stream::finish).sum::<u64>();
                }
                self.restart([Signal::SIGTERM, Signal::SIGKILL][round as usize % 2]);
                if self.accelerate {
                    streams = self.streams();
                }
            }
            self.torment_until(start + length * round / ROUNDS);
            faults::heal(&self.net);
            call.wait_for_more(10);
            call.report().assert_orderly();
            streams.iter().for_each(|stream| stream.wait_for_more(10_000));
            self.sample(start.elapsed(), finished + streams.iter().map(Stream::received).sum::<u64>())?;
        }
        streams.into_iter().for_each(|stream| _ = stream.finish());
        let report = call.finish();
        report.assert_orderly();
        assert!(self.rekeys > 0 || length < REKEY_CERTAIN, "no session was ever rekeyed");
        self.assert_flat();
        say(format!("{:?}'s call: {:?}", self.survivor, report.down))
    }

    fn streams(&self) -> Vec<Stream> {
        let down = self.tunnel.route().stream(Direction::Down, STREAM_MBIT);
        vec![down, self.tunnel.route_v6().stream(Direction::Up, STREAM_MBIT)]
    }

    fn survivor(&self) -> &Daemon {
        match self.survivor {
            Survivor::Client => &self.tunnel.client,
            Survivor::Server => &self.tunnel.server,
        }
    }

    fn restart(&mut self, signal: Signal) {
        let victim = match self.survivor {
            Survivor::Client => &mut self.tunnel.server,
            Survivor::Server => &mut self.tunnel.client,
        };
        assert!(victim.is_running(), "a daemon ended by itself");
        victim.restart(signal);
        self.tunnel.route().wait_until_reachable();
        self.handshake_age = 0.0;
    }

    fn torment_until(&mut self, end: Instant) {
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            faults::inflict(&mut self.net, &mut self.rng);
            self.faults += 1;
            thread::sleep(Duration::from_secs_f64(Fault::gap(&mut self.rng)).min(left));
            if let Some(age) = self.survivor().peer()["handshake_age_s"].as_f64() {
                self.rekeys += u32::from(age < std::mem::replace(&mut self.handshake_age, age));
            }
        }
    }

    fn sample(&mut self, elapsed: Duration, checked: u64) -> io::Result<()> {
        let (resident, descriptors) =
            (self.survivor().resident_bytes() as f64, self.survivor().descriptors());
        self.samples.push([resident, descriptors as f64]);
        say(format!(
            "{:>5} s  {:?}: {:>5.1} MB resident, {descriptors} descriptors; {} faults, {} rekeys, {:.0} MB checked",
            elapsed.as_secs(),
            self.survivor,
            resident / 1e6,
            self.faults,
            self.rekeys,
            checked as f64 / 1e6
        ))
    }

    /// Compares the last quarter of the run with the second. In the first, buffers are still growing.
    fn assert_flat(&self) {
        let quarters: Vec<_> = self.samples.chunks(ROUNDS as usize / 4).collect();
        let typical = |quarter: usize, what: usize| {
            median(quarters[quarter].iter().map(|sample| sample[what]).collect())
        };
        let (before, after) = (typical(1, 0), typical(3, 0));
        assert!(after <= before + MEMORY_SLACK, "resident memory grew from {before} to {after} bytes");
        let (before, after) = (typical(1, 1), typical(3, 1));
        assert!(after <= before, "descriptors grew from {before} to {after}");
    }
}
