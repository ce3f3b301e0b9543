//! Which keys exist, and what to say of one that does not.

use super::secrets::quote;
use ctcp_proto::Entry;

pub(super) struct Schema {
    pub header: &'static str,
    pub keys: &'static [&'static str],
}

pub(super) const TOP: Schema =
    Schema { header: "the file", keys: &["interface", "peer", "uplink", "tuning"] };

pub(super) const INTERFACE: Schema = Schema {
    header: "[interface]",
    keys: &[
        "name",
        "address",
        "private_key",
        "private_key_file",
        "listen_port",
        "listen_tcp_port",
        "public_endpoint",
        "control_socket",
        "state_file",
        "mtu",
        "offload",
        "routes",
        "dns",
        "kill_switch",
        "masquerade",
        "overlap",
        "kill_switch_allow",
        "serve_dns",
        "trusted_interfaces",
        "post_up",
        "pre_down",
        "peer_memory",
        "total_memory",
        "portal_check",
    ],
};

pub(super) const PEER: Schema = Schema {
    header: "[[peer]]",
    keys: &[
        "name",
        "public_key",
        "preshared_key",
        "endpoint",
        "allowed_ips",
        "fallback",
        "fallback_ca",
        "keepalive",
    ],
};

pub(super) const UPLINK: Schema =
    Schema { header: "[[uplink]]", keys: &["interface", "mode", "data_cap", "reset_day"] };

pub(super) const TUNING: Schema = Schema { header: "[tuning]", keys: &Entry::NAMES };

const SECTIONS: [Schema; 4] = [INTERFACE, PEER, UPLINK, TUNING];

impl Schema {
    /// The message for `key`, which is not one of this section's.
    pub fn explain_unknown(&self, key: &str) -> String {
        let (shown, nearest) = (quote(key), nearest(key, self.keys));
        let home = SECTIONS.iter().find(|section| section.keys.contains(&key));
        match (home, SECTIONS.iter().find(|section| section.header.trim_matches(['[', ']']) == nearest)) {
            (Some(home), _) if self.header == TOP.header => {
                format!("key {shown} is outside any section: move it under {}", home.header)
            }
            (Some(home), _) => format!(
                "unknown key {shown} in {}: move it under {} (the nearest key here is \"{nearest}\")",
                self.header, home.header
            ),
            (None, Some(section)) if self.header == TOP.header => {
                format!("unknown section {shown}: did you mean {}?", section.header)
            }
            (None, _) => format!("unknown key {shown} in {}: did you mean \"{nearest}\"?", self.header),
        }
    }
}

/// Ignores case and separators, so that WireGuard's `AllowedIPs` leads to `allowed_ips`.
fn nearest(key: &str, known: &[&'static str]) -> &'static str {
    /// Keeps the comparison cheap, however long the key.
    const COMPARED: usize = 64;
    let plain = |key: &str| -> String {
        key.chars()
            .filter(char::is_ascii_alphanumeric)
            .take(COMPARED)
            .collect::<String>()
            .to_ascii_lowercase()
    };
    let key = plain(key);
    let likeness = |candidate: &str| {
        let candidate = plain(candidate);
        let part = key.len() >= 3 && (candidate.contains(&key) || key.contains(&candidate));
        strsim::normalized_damerau_levenshtein(&key, &candidate) + if part { 0.2 } else { 0.0 }
    };
    known.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or("")
}
