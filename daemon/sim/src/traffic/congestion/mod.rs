//! The congestion controllers of the flows that the tunnel carries or competes with. Numbers count segments.

mod bbr;
mod cubic;
mod policing;

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::Time;

use self::bbr::Bbr;
use self::cubic::Cubic;
use crate::Transport;

#[derive(Clone, Copy)]
pub struct Window {
    pub cwnd: u64,
    pub ssthresh: u64,
    /// Acknowledgements saved up towards the next increase.
    credit: u64,
}

impl Window {
    pub const INITIAL: Window = Window { cwnd: 10, ssthresh: u64::MAX, credit: 0 };

    pub fn in_slow_start(&self) -> bool {
        self.cwnd < self.ssthresh
    }

    /// Returns the acknowledgements left over beyond `ssthresh`.
    fn slow_start(&mut self, acked: u64) -> u64 {
        let growth = acked.min(self.ssthresh.saturating_sub(self.cwnd));
        self.cwnd += growth;
        acked - growth
    }

    /// Adds a segment for every `acks_per_segment` acknowledged.
    fn increase(&mut self, acked: u64, acks_per_segment: u64) {
        self.credit = self.credit.min(acks_per_segment) + acked;
        self.cwnd += self.credit / acks_per_segment;
        self.credit %= acks_per_segment;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Open,
    Recovery,
    Timeout,
}

/// How the count of delivered segments grew while one of them was in flight, and over what time.
pub struct Delivery {
    pub segments: Range<u64>,
    pub span: Duration,
}

/// What the sender knows after one acknowledgement.
pub struct Feedback {
    pub now: Time,
    pub acked: u64,
    pub lost: u64,
    pub rtt: Option<Duration>,
    pub delivery: Option<Delivery>,
    pub outstanding: Range<u64>,
    pub flight_before: u64,
    pub in_flight: u64,
    pub phase: Phase,
    /// The size of a full offloaded packet.
    pub burst: u64,
    /// How long offloading may hold acknowledgements up.
    pub burst_delay: Duration,
}

pub enum Controller {
    Reno,
    Cubic(Cubic),
    Bbr(Box<Bbr>),
}

impl Controller {
    pub fn new(now: Time, transport: Transport, handshake: Duration) -> Controller {
        match transport {
            Transport::Reno => Controller::Reno,
            Transport::Cubic => Controller::Cubic(Cubic::new(false)),
            Transport::Quic => Controller::Cubic(Cubic::new(true)),
            Transport::Bbr => Controller::Bbr(Box::new(Bbr::new(now, handshake))),
        }
    }

    /// Whether `observe` alone sets the window, in recovery too.
    pub fn sets_window(&self) -> bool {
        matches!(self, Controller::Bbr(_))
    }

    pub fn observe(&mut self, feedback: &Feedback, window: &mut Window) {
        match self {
            Controller::Reno => {}
            Controller::Cubic(cubic) => cubic.observe(feedback, window),
            Controller::Bbr(bbr) => bbr.observe(feedback, window),
        }
    }

    /// For an acknowledgement outside recovery, while the window is what limits the flow.
    pub fn grow(&mut self, feedback: &Feedback, window: &mut Window) {
        match (window.slow_start(feedback.acked), self) {
            (0, _) | (_, Controller::Bbr(_)) => {}
            (acked, Controller::Reno) => window.increase(acked, window.cwnd),
            (acked, Controller::Cubic(cubic)) => {
                window.increase(acked, cubic.acks_per_segment(feedback.now, acked, window.cwnd))
            }
        }
    }

    pub fn back_off(&mut self, window: &mut Window) {
        window.credit = 0;
        match self {
            Controller::Reno => window.ssthresh = (window.cwnd / 2).max(2),
            Controller::Cubic(cubic) => window.ssthresh = cubic.back_off(window.cwnd).max(2),
            Controller::Bbr(bbr) => bbr.save_window(window.cwnd),
        }
    }

    pub fn time_out(&mut self) {
        if let Controller::Cubic(cubic) = self {
            cubic.reset();
        }
    }

    /// Segments a second. Linux works this out for unpaced flows too, to size their bursts.
    pub fn pacing(&self, window: &Window, outstanding: u64, rtt: Duration) -> f64 {
        match self {
            Controller::Bbr(bbr) => bbr.pacing(),
            _ => {
                let gain = if window.cwnd < window.ssthresh / 2 { 2.0 } else { 1.2 };
                gain * window.cwnd.max(outstanding) as f64 / rtt.as_secs_f64()
            }
        }
    }
}
