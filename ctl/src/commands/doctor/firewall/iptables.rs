//! Reads the filter table as `iptables-save` prints it.

use super::ruleset::{End, Flow, Match, Table, Verdict};

pub fn table(listing: &str, flow: &Flow<'_>) -> Table {
    let mut table = Table::new("iptables-legacy".into());
    for line in listing.lines() {
        // Every other piece is a quoted comment, in which anything may stand.
        let words: Vec<_> = line.split('"').step_by(2).flat_map(str::split_whitespace).collect();
        match words[..] {
            [":FORWARD", policy, ..] => table.add_hook("FORWARD", policy == "DROP"),
            ["-A", chain, ref options @ ..] => add_rule(&mut table, chain, options, flow),
            _ => {}
        }
    }
    table
}

fn add_rule(table: &mut Table, chain: &str, words: &[&str], flow: &Flow<'_>) {
    let mut conditions = Vec::new();
    for (at, option) in words.iter().enumerate().filter(|(_, word)| word.starts_with('-')) {
        let value = words.get(at + 1).copied().unwrap_or_default();
        let address = |end| value.parse().map_or(Match::Unknown, |network| flow.address(end, network));
        let found = match *option {
            "-j" => return table.add_rule(chain, &conditions, verdict(value)),
            "-g" => return table.add_rule(chain, &conditions, Verdict::Goto(value.into())),
            "-m" | "--comment" => continue,
            "-i" => flow.interface(End::From, value),
            "-o" => flow.interface(End::To, value),
            "-s" => address(End::From),
            "-d" => address(End::To),
            "--ctstate" | "--state" => Match::any(value.split(',').map(|state| flow.state(state))),
            "-p" | "--rt-type" => Match::Narrows,
            _ => Match::Unknown,
        };
        conditions.push(if words[..at].last() == Some(&"!") { found.negated() } else { found });
    }
}

fn verdict(target: &str) -> Verdict {
    match target {
        "ACCEPT" | "NFQUEUE" => Verdict::Accept,
        "DROP" | "REJECT" => Verdict::Drop,
        "RETURN" => Verdict::Return,
        // A target such as LOG is like an empty chain.
        chain => Verdict::Jump(chain.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::super::ruleset::Direction;
    use super::*;

    /// The shape of what Docker and ufw set up together.
    const RULES: &str = r#"
        :FORWARD DROP [0:0]
        -A FORWARD -j DOCKER-USER
        -A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
        -A FORWARD -i docker0 ! -o docker0 -j ACCEPT
        -A FORWARD -p icmp -m icmp --icmp-type 8 -j ACCEPT
        -A FORWARD -m limit --limit 3/min -j LOG --log-prefix "[BLOCK] -j ACCEPT "
    "#;

    /// Whether the request, and the reply, are dropped once `user` has been added.
    fn drops(user: &[&str]) -> [bool; 2] {
        let added: String = user.iter().map(|rule| format!("-A DOCKER-USER {rule}\n")).collect();
        [Direction::Request, Direction::Reply].map(|direction| {
            let flow =
                Flow { tunnel: "ctcp0", subnet: "10.77.0.1/24".parse().unwrap(), outside: "eth0", direction };
            table(&format!("{RULES}\n{added}"), &flow).dropping_chain().is_some()
        })
    }

    #[test]
    fn a_policy_of_drop_holds_until_both_directions_are_accepted() {
        let replies = "-m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT";
        assert_eq!(drops(&[]), [true, true]);
        assert_eq!(drops(&["-i wg0 -j ACCEPT", "-s 10.8.0.0/24 -j ACCEPT"]), [true, true]);
        assert_eq!(drops(&["-j RETURN", "-j ACCEPT"]), [true, true]);
        assert_eq!(drops(&["-i ctcp0 -j ACCEPT"]), [false, true]);
        assert_eq!(drops(&["-i ctcp+ -j ACCEPT", "-o ctcp0 -j ACCEPT"]), [false, false]);
        assert_eq!(drops(&["-s 10.0.0.0/8 -o eth0 -j ACCEPT", replies]), [false, false]);
        assert_eq!(drops(&["! -i eth0 -j REJECT", "-j ACCEPT"]), [true, false]);
    }

    #[test]
    fn a_rule_for_some_of_the_tunnels_traffic_or_one_that_is_not_understood_draws_no_complaint() {
        assert!(!drops(&["-i ctcp0 -p tcp -m tcp --dport 443 -j ACCEPT"])[0]);
        assert!(!drops(&["-m set --match-set friends src -j ACCEPT"])[0]);
        assert!(!drops(&["-i ctcp0 -d 192.168.0.0/16 -j DROP", "-j ACCEPT"])[0]);
    }
}
