//! Sets of addresses, as prefixes.

use ipnet::IpNet;

use crate::linux::netlink::Family;

/// RFC 1918, carrier-grade NAT, link-local in both families, and unique local addresses.
const PRIVATE: [&str; 7] = [
    "10.0.0.0/8",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "100.64.0.0/10",
    "169.254.0.0/16",
    "fe80::/10",
    "fc00::/7",
];

/// As few prefixes as will do: in order, and none within another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrefixSet(Vec<IpNet>);

impl FromIterator<IpNet> for PrefixSet {
    fn from_iter<T: IntoIterator<Item = IpNet>>(prefixes: T) -> PrefixSet {
        let mut prefixes = IpNet::aggregate(&prefixes.into_iter().collect());
        prefixes.sort_by_key(IpNet::network);
        PrefixSet(prefixes)
    }
}

impl PrefixSet {
    /// For constants.
    pub fn parse(prefixes: &[&str]) -> PrefixSet {
        prefixes.iter().map(|prefix| prefix.parse().expect("the constant is a prefix")).collect()
    }

    pub fn private() -> PrefixSet {
        PrefixSet::parse(&PRIVATE)
    }

    pub fn iter(&self) -> impl Iterator<Item = IpNet> {
        self.0.iter().copied()
    }

    pub fn of(&self, family: Family) -> impl Iterator<Item = IpNet> {
        self.iter().filter(move |prefix| Family::of(prefix.addr()) == family)
    }

    /// Whether all of `prefix` is in the set.
    pub fn covers(&self, prefix: IpNet) -> bool {
        let after = self.0.partition_point(|own| own.network() <= prefix.network());
        self.0[..after].last().is_some_and(|own| own.contains(&prefix))
    }

    /// The set, less those of `holes` that it covers. A broader one would lose to it in a routing table.
    pub fn without(&self, holes: impl IntoIterator<Item = IpNet>) -> PrefixSet {
        let holes: PrefixSet = holes.into_iter().filter(|hole| self.covers(*hole)).collect();
        let mut kept = Vec::new();
        let mut open = self.0.clone();
        while let Some(prefix) = open.pop() {
            if !holes.touches(prefix) {
                kept.push(prefix);
            } else if !holes.covers(prefix) {
                open.extend(prefix.subnets(prefix.prefix_len() + 1).into_iter().flatten());
            }
        }
        kept.into_iter().collect()
    }

    fn touches(&self, prefix: IpNet) -> bool {
        let first = self.0.partition_point(|own| own.broadcast() < prefix.network());
        self.0.get(first).is_some_and(|own| own.network() <= prefix.broadcast())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_leaves_the_fewest_prefixes_around_it() {
        let set = PrefixSet::parse(&["10.0.0.0/22", "fd00::/63", "192.0.2.1/32"]);
        let holes = ["10.0.1.0/24", "fd00::/64", "192.0.2.0/24"].map(|hole| hole.parse().unwrap());
        assert_eq!(
            set.without(holes),
            PrefixSet::parse(&["10.0.0.0/24", "10.0.2.0/23", "192.0.2.1/32", "fd00:0:0:1::/64"])
        );
    }

    #[test]
    fn a_set_covers_what_lies_within_it_in_its_own_family() {
        let set = PrefixSet::parse(&["0.0.0.0/1", "128.0.0.0/1", "fd00::/64"]);
        let covered = ["0.0.0.0/0", "255.255.255.255/32", "fd00::1/128", "fd00::/63", "::1/128"];
        assert_eq!(
            covered.map(|prefix| set.covers(prefix.parse().unwrap())),
            [true, true, true, false, false]
        );
    }
}
