//! The controller alone on one link, with an ack for each datagram.

use std::collections::VecDeque;
use std::time::Duration;

use crate::session::congestion::{AckEvent, Controller, DATAGRAM, Sample};
use crate::session::delay::DelayEstimator;
use crate::tuning::Congestion;
use crate::{Rate, Time};

const TICK: Duration = Duration::from_micros(100);

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) rate: Rate,
    pub(super) rtt: Duration,
    pub(super) buffer: Duration,
    /// Drops what exceeds this rate, before the queue.
    pub(super) policer: Option<Rate>,
    /// Loses one datagram in this many, after the queue.
    pub(super) loses_one_in: Option<u64>,
    /// The datagrams that another flow keeps under way, whatever happens to them.
    pub(super) rival_window: usize,
    /// What the application offers; `None` is all that it may.
    pub(super) offered: Option<Rate>,
}

impl Default for Link {
    fn default() -> Link {
        Link {
            rate: Rate::from_mbit(20.0),
            rtt: Duration::from_millis(40),
            buffer: Duration::from_millis(500),
            policer: None,
            loses_one_in: None,
            rival_window: 0,
            offered: None,
        }
    }
}

struct Flying {
    number: u64,
    sent_at: Time,
    /// `None` if it is lost.
    arrives_at: Option<Time>,
    heard_of_at: Time,
}

pub(super) struct Bench {
    pub(super) link: Link,
    pub(super) controller: Controller,
    delay: DelayEstimator,
    now: Time,
    sent: u64,
    next_send: Time,
    policed_until: Time,
    busy_until: Time,
    flying: VecDeque<Flying>,
    rival_acks: VecDeque<Time>,
}

impl Bench {
    pub(super) fn new(link: Link) -> Bench {
        let mut delay = DelayEstimator::default();
        delay.sample_rtt(Time::ZERO, link.rtt);
        Bench {
            link,
            controller: Controller::new(Congestion::Model, Time::ZERO, &delay),
            delay,
            now: Time::ZERO,
            sent: 0,
            next_send: Time::ZERO,
            policed_until: Time::ZERO,
            busy_until: Time::ZERO,
            flying: VecDeque::new(),
            rival_acks: VecDeque::new(),
        }
    }

    pub(super) fn state(&self) -> &'static str {
        self.controller.state_name()
    }

    /// What a datagram sent now would wait.
    pub(super) fn queue(&self) -> Duration {
        self.busy_until - self.now
    }

    /// Returns the states that it passed through, each once, in order.
    pub(super) fn run(&mut self, seconds: f64) -> Vec<&'static str> {
        let (end, mut states) = (self.now + Duration::from_secs_f64(seconds), Vec::new());
        while self.now < end {
            if !states.contains(&self.state()) {
                states.push(self.state());
            }
            self.tick();
        }
        states
    }

    #[track_caller]
    pub(super) fn run_until(&mut self, state: &str, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while self.state() != state {
            assert!(self.now < end, "still in {} after {seconds} s, and not in {state}", self.state());
            self.tick();
        }
    }

    /// The mean rate at which it sends over the next `seconds`, in Mbit/s.
    pub(super) fn mbit(&mut self, seconds: f64) -> f64 {
        let before = self.sent;
        self.run(seconds);
        Rate::of(((self.sent - before) * DATAGRAM as u64) as f64, Duration::from_secs_f64(seconds)).mbit()
    }

    /// How much of such a stall of its host the controller would make up for.
    pub(super) fn stall(&mut self, stall: Duration) -> Duration {
        self.controller.handle_stall(self.now, stall).time
    }

    fn tick(&mut self) {
        self.now += TICK;
        while let Some(flying) = self.flying.pop_front_if(|flying| flying.heard_of_at <= self.now) {
            self.hear_of(flying);
        }
        while self.rival_acks.pop_front_if(|at| *at <= self.now).is_some() {}
        if self.rival_acks.len() < self.link.rival_window {
            let served = self.enqueue().unwrap_or(self.busy_until);
            self.rival_acks.push_back(served + self.link.rtt);
        }
        while self.may_send() {
            self.send();
        }
    }

    fn may_send(&self) -> bool {
        self.now >= self.next_send.max(self.controller.drain_until())
            && self.flying.len() * DATAGRAM < self.controller.window()
    }

    fn send(&mut self) {
        let pace = self.controller.pacing_rate();
        let pace = self.link.offered.map_or(pace, |offered| offered.min(pace));
        self.next_send = self.next_send.max(self.now - TICK) + pace.time_for(DATAGRAM as f64);
        self.sent += 1;
        let served = if self.police() { self.enqueue() } else { None };
        let survives = self.link.loses_one_in.is_none_or(|period| !self.sent.is_multiple_of(period));
        self.flying.push_back(Flying {
            number: self.sent,
            sent_at: self.now,
            arrives_at: served.filter(|_| survives).map(|served| served + self.link.rtt / 2),
            heard_of_at: self.busy_until.max(self.now) + self.link.rtt,
        });
    }

    /// Whether the policer lets a datagram pass.
    fn police(&mut self) -> bool {
        const BUCKET: f64 = 8.0 * DATAGRAM as f64;
        let Some(rate) = self.link.policer else { return true };
        let passes = self.policed_until - self.now < rate.time_for(BUCKET);
        if passes {
            self.policed_until = self.policed_until.max(self.now) + rate.time_for(DATAGRAM as f64);
        }
        passes
    }

    /// When the link will have served a datagram, unless the buffer is full.
    fn enqueue(&mut self) -> Option<Time> {
        (self.queue() < self.link.buffer).then(|| {
            self.busy_until = self.busy_until.max(self.now) + self.link.rate.time_for(DATAGRAM as f64);
            self.busy_until
        })
    }

    fn hear_of(&mut self, Flying { number, sent_at, arrives_at, .. }: Flying) {
        let mut ack = AckEvent { in_flight: self.flying.len() * DATAGRAM, ..AckEvent::new(self.now, false) };
        match arrives_at {
            None => ack.record_lost(sent_at, number),
            Some(arrived_at) => {
                let (rtt, one_way, size) = (self.now - sent_at, arrived_at - sent_at, DATAGRAM as u16);
                let sent_total = number * u64::from(size);
                self.delay.sample(self.now, rtt, rtt, one_way);
                ack.record_arrived(sent_at, size);
                ack.sample = Some(Sample { sent_at, sent_total, one_way, ack_latency: rtt, rtt, size });
            }
        }
        self.controller.handle_ack(&ack, &self.delay);
    }
}
