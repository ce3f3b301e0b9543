//! Follows an ordinary forwarded connection through a firewall's chains.
//!
//! It errs towards silence: what it cannot judge is taken to accept the packet, and never to drop it.

use std::collections::HashMap;

use ipnet::IpNet;

/// The kernel's own limit on nested jumps.
const MAX_DEPTH: usize = 16;

/// A packet of some connection from a peer to a host outside, on no port in particular.
#[derive(Clone, Copy)]
pub struct Flow<'a> {
    pub tunnel: &'a str,
    pub subnet: IpNet,
    pub outside: &'a str,
    pub direction: Direction,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// The first packet, out of the tunnel.
    Request,
    Reply,
}

/// The end of a packet's way that a condition asks about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    From,
    To,
}

/// How one condition of a rule bears on the flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Match {
    Holds,
    /// It holds by naming the tunnel or its subnet: the owner wrote this rule for the tunnel.
    NamesTunnel,
    /// It picks some connections, by port or destination for instance, and not the ordinary one.
    Narrows,
    Unknown,
    Fails,
}

impl Match {
    pub fn negated(self) -> Match {
        match self {
            Match::Holds | Match::NamesTunnel => Match::Fails,
            Match::Narrows | Match::Fails => Match::Holds,
            Match::Unknown => Match::Unknown,
        }
    }

    /// For a set, of which one member must match.
    pub fn any(members: impl Iterator<Item = Match>) -> Match {
        let members: Vec<_> = members.collect();
        let best_first = [Match::NamesTunnel, Match::Holds, Match::Unknown, Match::Narrows];
        best_first.into_iter().find(|best| members.contains(best)).unwrap_or(Match::Fails)
    }
}

impl Flow<'_> {
    fn is_tunnel(&self, end: End) -> bool {
        (end == End::From) == (self.direction == Direction::Request)
    }

    /// `pattern` is a name, or the start of one and a wildcard.
    pub fn interface(&self, end: End, pattern: &str) -> Match {
        let fits = |name: &str| {
            pattern.strip_suffix(['*', '+']).map_or(pattern == name, |stem| name.starts_with(stem))
        };
        match self.is_tunnel(end) {
            true if fits(self.tunnel) => Match::NamesTunnel,
            true => Match::Fails,
            false if fits(self.outside) => Match::Holds,
            false => Match::Narrows,
        }
    }

    pub fn address(&self, end: End, network: IpNet) -> Match {
        match self.is_tunnel(end) {
            _ if network.addr().is_ipv4() != self.subnet.addr().is_ipv4() => Match::Fails,
            _ if network.prefix_len() == 0 => Match::Holds,
            true if network.contains(&self.subnet.trunc()) => Match::NamesTunnel,
            // Some peers only: the owner knows of the tunnel, but this drops no ordinary packet.
            true if self.subnet.contains(&network) => Match::Unknown,
            true => Match::Fails,
            false => Match::Narrows,
        }
    }

    pub fn state(&self, state: &str) -> Match {
        let own = if self.direction == Direction::Request { "new" } else { "established" };
        if state.eq_ignore_ascii_case(own) { Match::Holds } else { Match::Fails }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Accept,
    Drop,
    Return,
    Jump(String),
    Goto(String),
}

/// One table, cut down to the rules that bear on one flow.
pub struct Table {
    name: String,
    /// The chains on the forward hook, and their policies.
    hooks: Vec<(String, Verdict)>,
    chains: HashMap<String, Vec<Rule>>,
}

struct Rule {
    verdict: Verdict,
    /// If not, the packet may as well go on to the next rule.
    is_certain: bool,
}

impl Table {
    pub fn new(name: String) -> Table {
        Table { name, hooks: Vec::new(), chains: HashMap::new() }
    }

    pub fn add_hook(&mut self, chain: &str, drops: bool) {
        self.hooks.push((chain.to_owned(), if drops { Verdict::Drop } else { Verdict::Accept }));
    }

    pub fn add_rule(&mut self, chain: &str, conditions: &[Match], verdict: Verdict) {
        let has = |kind| conditions.contains(&kind);
        if !has(Match::Fails) && (!has(Match::Narrows) || has(Match::NamesTunnel)) {
            let is_certain = !has(Match::Narrows) && !has(Match::Unknown);
            self.chains.entry(chain.to_owned()).or_default().push(Rule { verdict, is_certain });
        }
    }

    /// Names the chain on the forward hook that is sure to drop the flow.
    pub fn dropping_chain(&self) -> Option<String> {
        let drops = |(chain, policy): &&(String, Verdict)| match self.walk(chain, 0) {
            Verdict::Return => *policy == Verdict::Drop,
            verdict => verdict == Verdict::Drop,
        };
        self.hooks.iter().find(drops).map(|(chain, _)| format!("chain {chain} of {}", self.name))
    }

    /// `Accept`, `Drop` or `Return`.
    fn walk(&self, chain: &str, depth: usize) -> Verdict {
        if depth > MAX_DEPTH {
            return Verdict::Accept;
        }
        let mut may_have_returned = false;
        for rule in self.chains.get(chain).into_iter().flatten() {
            let outcome = match &rule.verdict {
                Verdict::Jump(target) | Verdict::Goto(target) => self.walk(target, depth + 1),
                verdict => verdict.clone(),
            };
            match outcome {
                Verdict::Return if matches!(rule.verdict, Verdict::Jump(_)) => {}
                Verdict::Return if !rule.is_certain => may_have_returned = true,
                Verdict::Drop if !rule.is_certain || may_have_returned => {}
                outcome => return outcome,
            }
        }
        Verdict::Return
    }
}
