//! A target for each parser. It takes any bytes, and panics if the code under test breaks a promise.

mod datagrams;
mod host;
mod session;
mod stream;
mod tcp;
mod text;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// As many cases as take about a second.
    #[allow(dead_code, reason = "only the seeded test reads it")]
    pub quick_cases: usize,
}

pub const TARGETS: [Target; 11] = [
    Target { name: "datagram", run: datagrams::run, seeds: datagrams::seeds, quick_cases: 100 },
    Target { name: "session", run: session::run, seeds: session::seeds, quick_cases: 144 },
    Target { name: "stream", run: stream::run, seeds: stream::seeds, quick_cases: 3000 },
    Target { name: "tcp", run: tcp::run, seeds: tcp::seeds, quick_cases: 150 },
    Target { name: "config", run: text::config, seeds: text::configs, quick_cases: 1000 },
    Target { name: "control", run: text::control, seeds: text::requests, quick_cases: 3000 },
    Target { name: "state", run: text::state, seeds: text::states, quick_cases: 3000 },
    Target { name: "offload", run: host::offload, seeds: host::frames, quick_cases: 3000 },
    Target { name: "netlink", run: host::netlink, seeds: host::dumps, quick_cases: 1000 },
    Target { name: "dns", run: host::dns, seeds: host::answers, quick_cases: 3000 },
    Target { name: "hotspot", run: host::hotspot, seeds: host::hotspot_replies, quick_cases: 3000 },
];

/// Reads an input as a script. Past its end all is zero.
struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    fn next(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn byte(&mut self) -> u8 {
        self.next().unwrap_or(0)
    }

    fn word(&mut self) -> u16 {
        u16::from_be_bytes([self.byte(), self.byte()])
    }

    /// A length byte, and that many bytes.
    fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }

    /// Flips bits at up to four places.
    fn spoil(&mut self, bytes: &mut [u8]) {
        for _ in 0..=self.byte() % 4 {
            let (at, bits) = (usize::from(self.byte()), self.byte());
            bytes.get_mut(at % bytes.len().max(1)).into_iter().for_each(|byte| *byte ^= bits);
        }
    }
}

/// A step of a script that takes [`Script::bytes`].
fn step(head: &[u8], bytes: &[u8]) -> Vec<u8> {
    [head, &[bytes.len() as u8], bytes].concat()
}
