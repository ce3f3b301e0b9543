//! The policy rules, and the numbers of the tables that they lead to.
//!
//! | Priority | Matches | Table | For |
//! |---|---|---|---|
//! | Early | A return mark | Main, less default routes | Answers to the local network |
//! | Early + 1 | One link's return mark | That link's | Other answers, by the way they came |
//! | Both of those | Our own datagrams, by link | The same | Default routes that a nexthop object hides |
//! | Early + 1 | The check flag alone | The tunnel's | Reverse-path checks of what a full tunnel delivers |
//! | Early + 2 | Not our own datagrams | The tunnel's, less default routes | Overrides |
//! | Late | Everything | Main, less default routes | The local network |
//! | Late + 1 | Not our own datagrams | The tunnel's | The full tunnel |

use std::ops::Range;

use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use super::REMEDY;
use super::plan::{CHECK_FLAG, Plan, RETURN_FLAG, RETURN_IDS, RETURN_MASK, ReturnPath, hash_name};
use crate::linux::error::Error;
use crate::linux::netlink::{Family, MAIN_TABLE, Netlink, PROTOCOL};
use crate::linux::udp::FWMARK;

/// Tunnels with different names get different tables and priorities, just ahead of the main table's 32766.
const SLOTS: u32 = 359;
const FIRST_TABLE: u32 = 48_850;
const FIRST_RETURN_TABLE: u32 = 4_885_000;
const LATE_RULES: u32 = 2;
const FIRST_LATE_PRIORITY: u32 = 32_000;
const EARLY_RULES: u32 = 3;
const FIRST_EARLY_PRIORITY: u32 = FIRST_LATE_PRIORITY - EARLY_RULES * SLOTS;

/// A tunnel's share of the numbers. It follows from the name alone, so that a later run finds what an earlier left.
#[derive(Clone, Copy)]
pub struct Slot(u32);

impl Slot {
    pub fn of(name: &str) -> Slot {
        Slot(hash_name(name, SLOTS))
    }

    pub fn table(self) -> u32 {
        FIRST_TABLE + self.0
    }

    /// One for each id of a return path.
    pub fn return_tables(self) -> Range<u32> {
        share(FIRST_RETURN_TABLE, RETURN_IDS, self)
    }

    fn early(self) -> Range<u32> {
        share(FIRST_EARLY_PRIORITY, EARLY_RULES, self)
    }

    fn late(self) -> Range<u32> {
        share(FIRST_LATE_PRIORITY, LATE_RULES, self)
    }

    fn owns(self, rule: &RuleMessage) -> bool {
        let in_share = |attribute: &RuleAttribute| matches!(attribute, RuleAttribute::Priority(it) if self.early().contains(it) || self.late().contains(it));
        rule.attributes.contains(&RuleAttribute::Protocol(PROTOCOL.into()))
            && rule.attributes.iter().any(in_share)
    }
}

fn share(first: u32, each: u32, slot: Slot) -> Range<u32> {
    first + each * slot.0..first + each * (slot.0 + 1)
}

/// Leaves the rules of `plan` in place, and no others of this tunnel's.
pub fn reconcile(netlink: &mut Netlink, slot: Slot, plan: &Plan) -> Result<(), Error> {
    let failed = |cause| Error::cannot("change the tunnel's routing rules", cause, REMEDY);
    let wanted: Vec<RuleMessage> =
        Family::BOTH.into_iter().flat_map(|family| rules(slot, plan, family)).collect();
    let mut present = Vec::new();
    let dumped = netlink.dump(Message::GetRule(RuleMessage::default()), |item| match item {
        Message::NewRule(rule) if slot.owns(&rule) => present.push(rule),
        _ => {}
    });
    // A kernel without policy routing has no rules to remove.
    dumped.or_else(|cause| if wanted.is_empty() { Ok(()) } else { Err(failed(cause)) })?;
    let is = |found: &RuleMessage, rule: &RuleMessage| {
        found.header.family == rule.header.family
            && rule.attributes.iter().all(|it| found.attributes.contains(it))
    };
    let mut outcome = Ok(());
    for rule in wanted.iter().filter(|rule| !present.iter().any(|found| is(found, rule))) {
        outcome = outcome.and(netlink.create(Message::NewRule(rule.clone())));
    }
    for found in present.into_iter().filter(|found| !wanted.iter().any(|rule| is(found, rule))) {
        outcome = outcome.and(netlink.change(Message::DelRule(found)));
    }
    outcome.map_err(failed)
}

fn rules(slot: Slot, plan: &Plan, family: Family) -> Vec<RuleMessage> {
    use RuleAttribute::{FwMark, FwMask, Oifname, Priority, Protocol, SuppressPrefixLen, Table};
    let mut rules = Vec::new();
    let mut add = |priority, table, flags, selectors: &[RuleAttribute]| {
        let mut rule = RuleMessage::default();
        rule.header.family = family.for_netlink();
        rule.header.action = RuleAction::ToTable;
        rule.header.flags = flags;
        rule.attributes =
            [&[Priority(priority), Table(table), Protocol(PROTOCOL.into())], selectors].concat();
        rules.push(rule);
    };
    let (early, late) = (slot.early().start, slot.late().start);
    let paths = plan.return_paths.iter().filter(|path| path.gateways.iter().any(|(it, _)| *it == family));
    if paths.clone().next().is_some() {
        add(
            early,
            MAIN_TABLE,
            RuleFlags::empty(),
            &[FwMark(RETURN_FLAG), FwMask(RETURN_FLAG | CHECK_FLAG), SuppressPrefixLen(0)],
        );
    }
    let hidden = |path: &ReturnPath| path.hidden.clone().filter(|_| family == Family::V4);
    if paths.clone().any(|path| hidden(path).is_some()) {
        add(early, MAIN_TABLE, RuleFlags::empty(), &[FwMark(FWMARK), SuppressPrefixLen(0)]);
    }
    for path in paths {
        let table = slot.return_tables().start + path.id;
        add(early + 1, table, RuleFlags::empty(), &[FwMark(path.mark()), FwMask(RETURN_MASK)]);
        if let Some(name) = hidden(path) {
            add(early + 1, table, RuleFlags::empty(), &[FwMark(FWMARK), Oifname(name)]);
        }
    }
    if plan.overrides.of(family).next().is_some() {
        add(early + 2, slot.table(), RuleFlags::Invert, &[FwMark(FWMARK), SuppressPrefixLen(0)]);
    }
    if plan.is_full_tunnel(family) {
        if family == Family::V6 {
            add(early + 1, slot.table(), RuleFlags::empty(), &[FwMark(CHECK_FLAG), FwMask(u32::MAX)]);
        }
        add(late, MAIN_TABLE, RuleFlags::empty(), &[SuppressPrefixLen(0)]);
        add(late + 1, slot.table(), RuleFlags::Invert, &[FwMark(FWMARK)]);
    }
    rules
}
