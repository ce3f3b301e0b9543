//! The `[interface]` section.

use std::fs::File;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::error::Flaw;
use super::field::{Field, Section, network};
use super::pattern::MAX_INTERFACE_NAME;
use super::top_level::Context;
use super::{Exemption, Interface, KeyPolicy, Overlap, Routes, hooks, read_text, size};
use crate::control::SOCKET_DIRECTORY;
use ctcp_proto::Limits;
use ctcp_proto::crypto::PrivateKey;
use ctcp_proto::session::MIN_MEMORY;

pub const DEFAULT_NAME: &str = "ctcp0";

/// Packets are cut into segments, so no path's MTU bears on this one.
const DEFAULT_MTU: u16 = 1500;
const MIN_IPV4_MTU: u16 = 576;
const MIN_IPV6_MTU: u16 = 1280;

const STATE_DIRECTORY: &str = "/var/lib/ctcp";

const OTHERS_READ: u32 = 0o004;
const OTHERS_WRITE: u32 = 0o002;

/// What fits in a `sockaddr_un`.
const MAX_SOCKET_PATH: usize = 107;

/// The private key of the sample configurations.
const PLACEHOLDER_KEY: &str = "REPLACE+THIS+WITH+A+KEY+FROM+ctcpctl+genkeY=";

pub(super) fn read(section: &Section<'_>, context: &mut Context<'_>) -> Result<Interface, Flaw> {
    let name = section.read("name", |field| field.parse(check_interface_name))?;
    let name = name.unwrap_or_else(|| DEFAULT_NAME.to_owned());
    warn_if_writable(context.path, context);
    let private_key = private_key(section, context)?;
    let addresses = section.require("address", "[\"10.77.0.1/24\"]")?.list(own_address)?;
    let has_ipv6 = addresses.iter().any(|address| address.addr().is_ipv6());
    let least_mtu = if has_ipv6 { MIN_IPV6_MTU } else { MIN_IPV4_MTU };
    let routes = [("auto", Routes::Auto), ("off", Routes::Off)];
    let resolver =
        |text: &str| text.parse::<IpAddr>().map_err(|_| "write the resolver's IP address".to_owned());
    let overlaps = [("metric", Overlap::Metric), ("local", Overlap::Local), ("tunnel", Overlap::Tunnel)];
    let masquerade = section.read("masquerade", Field::flag)?.unwrap_or(false);
    Ok(Interface {
        addresses,
        listen_port: section.read("listen_port", |field| field.number(1..=u16::MAX))?,
        listen_tcp_port: section.read("listen_tcp_port", |field| field.number(1..=u16::MAX))?,
        public_endpoint: section.read("public_endpoint", |field| field.list(str::parse))?.unwrap_or_default(),
        control_socket: section
            .read("control_socket", |field| socket_path(field, context))?
            .unwrap_or_else(|| default_control_socket(&name)),
        state_file: section
            .read("state_file", |field| path(field, context))?
            .unwrap_or_else(|| default_state_file(&name, &private_key)),
        mtu: section.read("mtu", |field| field.number(least_mtu..=u16::MAX))?.unwrap_or(DEFAULT_MTU),
        offload: section.read("offload", Field::flag)?.unwrap_or(true),
        routes: section.read("routes", |field| field.choice(&routes))?.unwrap_or_default(),
        dns: section.read("dns", |field| field.list(resolver))?.unwrap_or_default(),
        kill_switch: section.read("kill_switch", Field::flag)?.unwrap_or(false),
        masquerade,
        overlap: section.read("overlap", |field| field.choice(&overlaps))?.unwrap_or_default(),
        kill_switch_allow: section
            .read("kill_switch_allow", |field| field.list(exemption))?
            .unwrap_or_default(),
        serve_dns: section.read("serve_dns", Field::flag)?.unwrap_or(masquerade),
        trusted_interfaces: section
            .read("trusted_interfaces", |field| field.list(str::parse))?
            .unwrap_or_default(),
        hooks: hooks::read(section, context)?,
        portal_check: section.read("portal_check", |field| field.parse(str::parse))?.unwrap_or_default(),
        limits: limits(section)?,
        private_key,
        name,
    })
}

fn exemption(text: &str) -> Result<Exemption, String> {
    match text.to_ascii_lowercase().as_str() {
        "lan" => Ok(Exemption::Lan),
        "containers" => Ok(Exemption::Containers),
        _ => network(text)
            .map(|network| Exemption::Network(network.trunc()))
            .map_err(|_| "write \"lan\", \"containers\", or a network such as \"192.168.1.0/24\"".into()),
    }
}

pub(super) fn default_control_socket(name: &str) -> PathBuf {
    Path::new(SOCKET_DIRECTORY).join(format!("{name}.sock"))
}

/// The key is in the name because tunnels in different network namespaces may be called the same.
fn default_state_file(name: &str, key: &PrivateKey) -> PathBuf {
    let [a, b, c, d, ..] = *key.public().as_bytes();
    Path::new(STATE_DIRECTORY).join(format!("{name}-{:08x}.json", u32::from_be_bytes([a, b, c, d])))
}

/// Stricter than the kernel, because the name also goes into file names and firewall rules.
pub fn check_interface_name(name: &str) -> Result<String, String> {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    let reserved = ["all", "default", "lo"].contains(&name) || name.starts_with(['.', '-']);
    match plain && !reserved && (1..=MAX_INTERFACE_NAME).contains(&name.len()) {
        true => Ok(name.to_owned()),
        false => {
            Err(format!("use up to {MAX_INTERFACE_NAME} letters, digits, - or _, as in \"{DEFAULT_NAME}\""))
        }
    }
}

fn own_address(text: &str) -> Result<IpNet, String> {
    let address = network(text)?;
    let host = address.addr();
    match host.is_unspecified() || host.is_multicast() || host.is_loopback() {
        true => Err("give this host's address inside the tunnel, as in \"10.77.0.1/24\"".into()),
        false => Ok(address),
    }
}

/// A relative path starts at the configuration file.
pub(super) fn path(field: Field<'_>, context: &Context<'_>) -> Result<PathBuf, Flaw> {
    field.parse(|text| match text.is_empty() || text.ends_with('/') || text.contains(char::is_control) {
        true => Err("give the path of a file"),
        false => Ok(context.directory.join(text)),
    })
}

fn socket_path(field: Field<'_>, context: &Context<'_>) -> Result<PathBuf, Flaw> {
    let path = path(field, context)?;
    match path.as_os_str().len() {
        ..=MAX_SOCKET_PATH => Ok(path),
        length => Err(field.flaw(format!(
            "control_socket is too long at {length} bytes: a socket's whole path may have {MAX_SOCKET_PATH}"
        ))),
    }
}

fn private_key(section: &Section<'_>, context: &mut Context<'_>) -> Result<PrivateKey, Flaw> {
    let (field, key) = match (section.get("private_key"), section.get("private_key_file")) {
        (Some(field), None) => {
            warn_if_exposed(context.path, field, context);
            (field, field.key()?)
        }
        (None, Some(field)) => (field, key_from_file(field, context)?),
        (Some(_), Some(field)) => {
            return Err(field.flaw("private_key and private_key_file are both set: keep one"));
        }
        (None, None) => {
            let message = "[interface] has no private_key or private_key_file: `ctcpctl genkey` makes a key";
            return Err(Flaw::at(section.at, message));
        }
    };
    if PLACEHOLDER_KEY.parse().as_ref() == Ok(&key) {
        context.lacks_key(field.flaw(
            "ctcpd does not start with the sample's private key: replace it with one from `ctcpctl genkey`",
        ))?;
    }
    Ok(key)
}

fn key_from_file(field: Field<'_>, context: &mut Context<'_>) -> Result<PrivateKey, Flaw> {
    let path = path(field, context)?;
    let flaw = |cause: String| field.flaw(format!("private_key_file {}: {cause}", path.display()));
    match File::open(&path).and_then(read_text) {
        Ok(text) => {
            warn_if_exposed(&path, field, context);
            warn_if_writable(&path, context);
            text.parse().map_err(|error| flaw(format!("{error}")))
        }
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            context.lacks_key(flaw(match context.policy {
                KeyPolicy::Required => "permission denied: let the user that runs this read it".into(),
                KeyPolicy::Optional => "this user cannot read it, so the key was not checked".into(),
            }))?;
            Ok(PrivateKey::from_bytes([0; 32]))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(flaw("there is no such file: correct the path, or make a key with `ctcpctl genkey`".into()))
        }
        Err(error) => Err(flaw(format!("cannot be read: {error}"))),
    }
}

fn warn_if_exposed(path: &Path, field: Field<'_>, context: &mut Context<'_>) {
    if grants(path, OTHERS_READ) {
        context
            .warn(field.flaw(format!("every user can read the private key: chmod 600 {}", path.display())));
    }
}

fn warn_if_writable(path: &Path, context: &mut Context<'_>) {
    if grants(path, OTHERS_WRITE) {
        let message =
            format!("every user can write {}, and so take the tunnel over: chmod 600 it", path.display());
        context.warn(Flaw::anywhere(message));
    }
}

fn grants(path: &Path, permission: u32) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & permission != 0)
}

fn limits(section: &Section<'_>) -> Result<Limits, Flaw> {
    let memory = |field: Field<'_>| {
        field.parse(|text| match usize::try_from(size::parse(text)?).unwrap_or(usize::MAX) {
            ..MIN_MEMORY => Err(format!("a session needs \"{} KiB\" at least", MIN_MEMORY >> 10)),
            bytes => Ok(bytes),
        })
    };
    let (peer, total) = (section.read("peer_memory", memory)?, section.read("total_memory", memory)?);
    let default = Limits::default();
    let total_memory = total.unwrap_or(default.total_memory.max(peer.unwrap_or(0)));
    let peer_memory = peer.unwrap_or(default.peer_memory.min(total_memory));
    match section.get("peer_memory") {
        Some(field) if peer_memory > total_memory => {
            Err(field.flaw("peer_memory is more than total_memory: lower the one or raise the other"))
        }
        _ => Ok(Limits { peer_memory, total_memory }),
    }
}
