//! The description of one flow.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::Rate;

use super::{Live, Side};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// One transfer without end.
    Bulk,
    /// Downloads on fresh connections, one after another.
    Fetches {
        bytes: u64,
    },
    /// A download that is played as it arrives, and lasts as long as the flow.
    Video {
        rate: Rate,
    },
    /// Small UDP packets in both directions.
    Call {
        interval: Duration,
    },
    /// Large UDP packets that never slow down.
    Flood {
        rate: Rate,
    },
    /// As `Fetches`, with a pause after each.
    Files {
        bytes: u64,
        pause: Duration,
    },
    /// Web pages, each fetched as [`Load::PAGE`] says.
    Pages,
    /// Many transfers without end, as a file-sharing client makes.
    Swarm {
        connections: u32,
    },
    Live(Live),
}

impl Load {
    /// The bytes of a page's document, and then of what it refers to, on six fresh connections at once.
    pub const PAGE: [&[u64]; 2] = [&[40_000], &[20_000, 60_000, 120_000, 300_000, 500_000, 1_000_000]];
    /// How long a page is read before the next is asked for.
    pub const PAGE_PAUSE: Duration = Duration::from_secs(2);

    /// Whether it takes all that it can get, for as long as it lasts.
    pub fn is_bulk(self) -> bool {
        matches!(self, Load::Bulk | Load::Swarm { .. })
    }
}

/// What makes the downloads reliable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Cubic,
    Reno,
    Bbr,
    /// Paced Cubic inside UDP, which takes reordering for loss.
    Quic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// The tunnel with this number.
    Tunnel(usize),
    /// The link with this number, bare.
    Link(usize),
}

/// By default a flow is a Cubic download through the first tunnel, for the whole run.
#[derive(Clone, Debug)]
pub struct Flow {
    pub load: Load,
    pub transport: Transport,
    pub from: Side,
    pub carrier: Carrier,
    /// In seconds.
    pub active: Range<f64>,
    /// Somebody else's traffic, which is not counted as goodput.
    pub rival: bool,
    /// How fast the application reads a download, if not at once.
    pub read_rate: Option<Rate>,
}

impl Flow {
    fn new(load: Load) -> Flow {
        let (transport, carrier) = (Transport::Cubic, Carrier::Tunnel(0));
        Flow {
            load,
            transport,
            from: Side::Server,
            carrier,
            active: 0.0..f64::INFINITY,
            rival: false,
            read_rate: None,
        }
    }

    pub fn bulk() -> Flow {
        Flow::new(Load::Bulk)
    }

    pub fn fetches(bytes: u64) -> Flow {
        Flow::new(Load::Fetches { bytes })
    }

    pub fn files(bytes: u64, pause_seconds: f64) -> Flow {
        Flow::new(Load::Files { bytes, pause: Duration::from_secs_f64(pause_seconds) })
    }

    pub fn pages() -> Flow {
        Flow::new(Load::Pages)
    }

    pub fn swarm(connections: u32) -> Flow {
        Flow::new(Load::Swarm { connections })
    }

    /// From the client.
    pub fn live(live: Live) -> Flow {
        Flow::new(Load::Live(live)).upward()
    }

    pub fn video(mbit: f64) -> Flow {
        Flow::new(Load::Video { rate: Rate::from_mbit(mbit) })
    }

    pub fn call(interval_ms: f64) -> Flow {
        Flow::new(Load::Call { interval: Duration::from_secs_f64(interval_ms / 1e3) })
    }

    pub fn flood(mbit: f64) -> Flow {
        Flow::new(Load::Flood { rate: Rate::from_mbit(mbit) })
    }

    pub fn with(self, transport: Transport) -> Flow {
        Flow { transport, ..self }
    }

    pub fn upward(self) -> Flow {
        Flow { from: Side::Client, ..self }
    }

    pub fn through(self, tunnel: usize) -> Flow {
        Flow { carrier: Carrier::Tunnel(tunnel), ..self }
    }

    pub fn rival_on(self, link: usize) -> Flow {
        Flow { carrier: Carrier::Link(link), rival: true, ..self }
    }

    pub fn read_at(self, mbit: f64) -> Flow {
        Flow { read_rate: Some(Rate::from_mbit(mbit)), ..self }
    }

    pub fn during(self, active: Range<f64>) -> Flow {
        Flow { active, ..self }
    }
}
