//! Reads `nft --json list ruleset`, which also holds the rules of today's iptables.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::Value;

use super::ruleset::{Direction, End, Flow, Match, Table, Verdict};

/// A tunnel's own tables are called these and the tunnel's name. The first holds the kill switch.
const OWN_TABLES: [&str; 2] = ["ctcp_", "ctcpguard_"];

/// The tunnels that have a kill switch loaded.
pub fn kill_switches(entries: &[Value]) -> BTreeSet<&str> {
    let chains = entries.iter().map(|entry| &entry["chain"]);
    let switches = chains.filter(|chain| text(&chain["name"]).starts_with("kill_switch"));
    switches.filter_map(|chain| text(&chain["table"]).strip_prefix(OWN_TABLES[0])).collect()
}

/// The tables that see `flow`, but for its tunnel's own.
pub fn tables(entries: &[Value], flow: &Flow<'_>) -> Vec<Table> {
    let own_family = if flow.subnet.addr().is_ipv4() { "ip" } else { "ip6" };
    let mut tables = BTreeMap::new();
    for entry in entries {
        let Some(item) = entry.get("chain").or(entry.get("rule")) else { continue };
        let (family, name) = (text(&item["family"]), text(&item["table"]));
        let is_own = OWN_TABLES.iter().any(|prefix| name.strip_prefix(prefix) == Some(flow.tunnel));
        if ![own_family, "inet"].contains(&family) || is_own {
            continue;
        }
        let table =
            tables.entry((family, name)).or_insert_with(|| Table::new(format!("table {family} {name}")));
        if item["hook"] == "forward" {
            table.add_hook(text(&item["name"]), item["policy"] == "drop");
        }
        add_rule(table, text(&item["chain"]), list(&item["expr"]), flow);
    }
    tables.into_values().collect()
}

fn add_rule(table: &mut Table, chain: &str, statements: &[Value], flow: &Flow<'_>) {
    let mut conditions = Vec::new();
    for statement in statements {
        if let Some(verdict) = verdict(statement) {
            table.add_rule(chain, &conditions, verdict);
        } else if let Some(map) = statement.get("vmap") {
            let Some(pairs) = map["data"]["set"].as_array() else {
                // What a named map holds is not listed.
                return table.add_rule(chain, &conditions, Verdict::Accept);
            };
            for (pair, verdict) in pairs.iter().filter_map(|pair| Some((pair, verdict(&pair[1])?))) {
                let key = compare(&map["key"], &pair[0], flow);
                table.add_rule(chain, &[&conditions[..], &[key]].concat(), verdict);
            }
        } else {
            conditions.push(condition(statement, flow));
        }
    }
}

fn verdict(statement: &Value) -> Option<Verdict> {
    let (kind, argument) = statement.as_object()?.iter().next()?;
    match kind.as_str() {
        "accept" | "queue" => Some(Verdict::Accept),
        "drop" | "reject" => Some(Verdict::Drop),
        "xt" if argument["name"] == "REJECT" => Some(Verdict::Drop),
        "return" => Some(Verdict::Return),
        "jump" => Some(Verdict::Jump(text(&argument["target"]).into())),
        "goto" => Some(Verdict::Goto(text(&argument["target"]).into())),
        _ => None,
    }
}

fn condition(statement: &Value, flow: &Flow<'_>) -> Match {
    if let Some(test) = statement.get("match") {
        let found = compare(&test["left"], &test["right"], flow);
        return if test["op"] == "!=" { found.negated() } else { found };
    }
    // Of an iptables extension nft shows the name at most. The usual one admits established connections.
    match statement.get("xt").map(|extension| text(&extension["name"])) {
        Some("comment") => Match::Holds,
        Some("conntrack" | "state" | "") if flow.direction == Direction::Reply => Match::Unknown,
        Some("conntrack" | "state" | "" | "tcp" | "udp" | "icmp" | "icmp6" | "multiport" | "rt") => {
            Match::Narrows
        }
        None if statement.get("limit").is_none() => Match::Holds,
        _ => Match::Unknown,
    }
}

fn compare(left: &Value, right: &Value, flow: &Flow<'_>) -> Match {
    if let Some(members) = right.as_array().or(right["set"].as_array()) {
        return Match::any(members.iter().map(|member| compare(left, member, flow)));
    }
    let value = text(right);
    let address = |end| network(right).map_or(Match::Unknown, |network| flow.address(end, network));
    match (text(&left["meta"]["key"]), text(&left["ct"]["key"]), text(&left["payload"]["field"])) {
        _ if value.starts_with('@') => Match::Unknown,
        ("iifname" | "iif", ..) => flow.interface(End::From, value),
        ("oifname" | "oif", ..) => flow.interface(End::To, value),
        ("nfproto", ..) if (value == "ipv4") == flow.subnet.addr().is_ipv4() => Match::Holds,
        ("nfproto", ..) => Match::Fails,
        (_, "state", _) => flow.state(value),
        (_, _, "saddr") => address(End::From),
        (_, _, "daddr") => address(End::To),
        ("l4proto", ..) | (_, "status", _) => Match::Narrows,
        _ if left.get("payload").is_some() => Match::Narrows,
        _ => Match::Unknown,
    }
}

fn network(value: &Value) -> Option<IpNet> {
    match value.get("prefix") {
        Some(prefix) => format!("{}/{}", text(&prefix["addr"]), prefix["len"]).parse().ok(),
        None => text(value).parse::<IpAddr>().ok().map(IpNet::from),
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
