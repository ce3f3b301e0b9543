//! The description of one flow.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::Rate;

use super::Side;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// One transfer without end.
    Bulk,
    /// Downloads on fresh connections, one after another.
    Fetches { bytes: u64 },
    /// A download that is played as it arrives, and lasts as long as the flow.
    Video { rate: Rate },
    /// Small UDP packets in both directions.
    Call { interval: Duration },
    /// Large UDP packets that never slow down.
    Flood { rate: Rate },
}

/// What makes bulk, fetches and video reliable.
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
}

impl Flow {
    fn new(load: Load) -> Flow {
        let (transport, carrier) = (Transport::Cubic, Carrier::Tunnel(0));
        Flow { load, transport, from: Side::Server, carrier, active: 0.0..f64::INFINITY, rival: false }
    }

    pub fn bulk() -> Flow {
        Flow::new(Load::Bulk)
    }

    pub fn fetches(bytes: u64) -> Flow {
        Flow::new(Load::Fetches { bytes })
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

    pub fn during(self, active: Range<f64>) -> Flow {
        Flow { active, ..self }
    }
}
