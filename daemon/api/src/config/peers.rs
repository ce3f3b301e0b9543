//! The `[[peer]]` sections.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::IpNet;

use super::error::Flaw;
use super::field::{Field, Section, network};
use super::top_level::Context;
use super::{Fallback, Interface, Peer, PeerAddress, interface, read_text};
use ctcp_proto::crypto::{PresharedKey, PublicKey};

const MAX_NAME: usize = 64;

/// How much of its public key names a peer that has no name: 48 bits, so two do not meet by chance.
const DEFAULT_NAME_LENGTH: usize = 8;

/// Every uplink sends its handshakes to each endpoint.
const MAX_ENDPOINTS: usize = 8;

/// In seconds. A NAT may forget a flow after two minutes, even by the standard (RFC 4787).
const KEEPALIVES: RangeInclusive<u64> = 1..=120;

/// What the peers read so far have taken, and no other may have.
#[derive(Default)]
struct Taken {
    names: HashSet<String>,
    keys: HashMap<PublicKey, String>,
    networks: HashMap<IpNet, String>,
}

pub(super) fn read(
    sections: &[Section<'_>],
    interface: &Interface,
    context: &mut Context<'_>,
) -> Result<Vec<Peer>, Flaw> {
    let own = interface.private_key.public();
    let mut secrets = HashSet::from([*interface.private_key.as_bytes()]);
    for field in sections.iter().filter_map(|section| section.get("preshared_key")) {
        secrets.insert(*field.key::<PresharedKey>()?.as_bytes());
    }
    let mut taken = Taken::default();
    let mut peers = Vec::new();
    for section in sections {
        let field = section.require("public_key", "\"...\", from `ctcpctl pubkey` on that peer")?;
        let public_key: PublicKey = field.key()?;
        // A public key is shown in status and logs, so a secret must never pass for one.
        if secrets.contains(public_key.as_bytes()) {
            return Err(
                field.flaw("public_key repeats a secret key of this file: give the peer's public key")
            );
        } else if public_key == own {
            return Err(field.flaw("public_key is this host's own: give the key of the other end"));
        }
        let peer = read_one(section, public_key, context)?;
        if public_key.has_small_order() {
            context.warn(field.flaw(
                "public_key has small order, so anybody could claim it and this peer never connects: \
                 give what `ctcpctl pubkey` prints on that peer",
            ));
        }
        taken.claim(&peer, section)?;
        if peer.endpoints.is_empty() && interface.listen_port.or(interface.listen_tcp_port).is_none() {
            let message = "cannot connect: give it an endpoint, or give [interface] a listen_port";
            context.warn(Flaw::at(section.at, format!("peer {:?} {message}", peer.name)));
        }
        peers.push(peer);
    }
    Ok(peers)
}

fn read_one(section: &Section<'_>, public_key: PublicKey, context: &mut Context<'_>) -> Result<Peer, Flaw> {
    let name = section.read("name", |field| field.parse(name))?;
    let peer = Peer {
        name: name.unwrap_or_else(|| public_key.to_base64()[..DEFAULT_NAME_LENGTH].to_owned()),
        public_key,
        preshared_key: section.read("preshared_key", Field::key)?,
        endpoints: section.read("endpoint", endpoints)?.unwrap_or_default(),
        allowed_ips: allowed_ips(section.require("allowed_ips", "[\"10.77.0.2/32\"]")?, context)?,
        fallbacks: section.read("fallback", fallbacks)?.unwrap_or_default(),
        keepalive: section.read("keepalive", |field| field.parse(keepalive))?.flatten(),
        fallback_ca: section.read("fallback_ca", |field| authorities(field, context))?,
    };
    if let Some(field) =
        section.get("fallback").filter(|_| !peer.fallbacks.is_empty() && peer.endpoints.is_empty())
    {
        return Err(field.flaw("fallback stands in for an endpoint: add one, as in endpoint = \"HOST:4885\""));
    }
    if let Some(field) = section.get("keepalive").filter(|_| peer.endpoints.is_empty()) {
        context.warn(field.flaw("keepalive has no effect here: set it at the end that dials"));
    }
    let uses_tls = peer.fallbacks.iter().any(|fallback| matches!(fallback, Fallback::Wss { .. }));
    if let Some(field) = section.get("fallback_ca").filter(|_| !uses_tls) {
        context.warn(field.flaw("fallback_ca has no effect without a fallback that begins with wss://"));
    }
    Ok(peer)
}

fn name(text: &str) -> Result<String, String> {
    match (1..=MAX_NAME).contains(&text.chars().count()) && !text.contains(char::is_control) {
        true => Ok(text.to_owned()),
        false => Err(format!("a name has 1 to {MAX_NAME} printable characters")),
    }
}

fn endpoints(field: Field<'_>) -> Result<Vec<PeerAddress>, Flaw> {
    let endpoints = field.list(str::parse)?;
    match endpoints.len() {
        ..=MAX_ENDPOINTS => Ok(endpoints),
        count => Err(field.flaw(format!("endpoint has {count} entries: keep {MAX_ENDPOINTS} at most"))),
    }
}

fn fallbacks(field: Field<'_>) -> Result<Vec<Fallback>, Flaw> {
    let fallbacks = field.list(str::parse)?;
    match fallbacks.len() {
        ..=Fallback::MAX_PER_PEER => Ok(fallbacks),
        count => {
            Err(field.flaw(format!("fallback has {count} entries: keep {} at most", Fallback::MAX_PER_PEER)))
        }
    }
}

fn authorities(field: Field<'_>, context: &Context<'_>) -> Result<String, Flaw> {
    let path = interface::path(field, context)?;
    let flaw = |cause: String| field.flaw(format!("fallback_ca {}: {cause}", path.display()));
    match File::open(&path).and_then(read_text) {
        Ok(text) if text.contains("PRIVATE KEY-----") => {
            Err(flaw("holds a private key: give only certificates".into()))
        }
        Ok(text) if text.contains("-----BEGIN CERTIFICATE-----") => Ok(text.to_string()),
        Ok(_) => Err(flaw("holds no certificate: give the authority's, in PEM form".into())),
        Err(error) => Err(flaw(format!("cannot be read: {error}"))),
    }
}

fn keepalive(text: &str) -> Result<Option<Duration>, String> {
    match text.parse() {
        Ok(seconds) if KEEPALIVES.contains(&seconds) => Ok(Some(Duration::from_secs(seconds))),
        _ if text.eq_ignore_ascii_case("auto") => Ok(None),
        _ => Err(format!("it takes {} to {} seconds, or \"auto\"", KEEPALIVES.start(), KEEPALIVES.end())),
    }
}

fn allowed_ips(field: Field<'_>, context: &mut Context<'_>) -> Result<Vec<IpNet>, Flaw> {
    let written = field.list(network)?;
    if let Some(network) = written.iter().find(|network| network.trunc() != **network) {
        let (whole, alone) = (network.trunc(), IpNet::from(network.addr()));
        context.warn(field.flaw(format!("{network} allows all of {whole}: for one address, write {alone}")));
    }
    let mut seen = HashSet::new();
    Ok(written.iter().map(IpNet::trunc).filter(|network| seen.insert(*network)).collect())
}

impl Taken {
    fn claim(&mut self, peer: &Peer, section: &Section<'_>) -> Result<(), Flaw> {
        let flaw = |key, message: String| match section.get(key) {
            Some(field) => Err(field.flaw(message)),
            None => Err(Flaw::at(section.at, message)),
        };
        if let Some(other) = self.keys.insert(peer.public_key, peer.name.clone()) {
            return flaw(
                "public_key",
                format!("peer {other:?} has the same public_key: each needs its own key"),
            );
        }
        if !self.names.insert(peer.name.clone()) {
            return flaw("name", format!("two peers have the name {:?}: rename one", peer.name));
        }
        for network in &peer.allowed_ips {
            if let Some(other) = self.networks.insert(*network, peer.name.clone()) {
                let message =
                    format!("{network} is in the allowed_ips of peer {other:?} too: give it to one");
                return flaw("allowed_ips", message);
            }
        }
        Ok(())
    }
}
