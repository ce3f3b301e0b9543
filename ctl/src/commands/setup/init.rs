//! `init`.

use std::fs;
use std::path::Path;

use ctcp_api::config::{DEFAULT_NAME, Document, KeyPolicy, PeerAddress};
use serde_json::json;

use super::{addresses, templates};
use crate::cli::{Init, Target};
use crate::commands::keys::new_key;
use crate::discovery::CONFIG_DIRECTORY;
use crate::failure::{Failure, Outcome};
use crate::view::{Console, Line, units};
use crate::{local_networks, private_file};

const DEFAULT_PORT: u16 = 4885;

/// That of HTTPS, which the strictest networks still pass.
const DEFAULT_TCP_PORT: u16 = 443;

pub fn init(options: &Init, target: &Target, console: &Console) -> Outcome {
    let installed = Path::new(CONFIG_DIRECTORY).join(format!("{}.toml", options.name));
    let path = options.file.as_ref().or(target.config.as_ref()).unwrap_or(&installed);
    let local = local_networks::list(&options.name);
    let mut warnings = Vec::new();

    let mut endpoints = addresses::endpoints(&options.endpoint, options.port.unwrap_or(DEFAULT_PORT))?;
    let port = options.port.or(endpoints.first().map(PeerAddress::port)).unwrap_or(DEFAULT_PORT);
    if endpoints.is_empty() {
        endpoints = addresses::guess_endpoints(&local, port, &mut warnings);
    }
    let addresses =
        if options.address.is_empty() { addresses::for_server(&local)? } else { options.address.clone() };
    let tcp_port = match options.tcp_port {
        None if !options.no_tcp => default_tcp_port(&options.name, port, &mut warnings),
        given => given,
    };
    let socket = target.socket.as_ref().map(std::path::absolute).transpose().map_err(Failure::new)?;
    let key = new_key()?;
    let server = templates::Server {
        name: &options.name,
        addresses: &addresses,
        key: &key,
        port,
        tcp_port,
        endpoints: &endpoints,
        socket: socket.as_deref().and_then(Path::to_str),
        masquerade: !options.no_masquerade,
    };
    let document = Document::new(path, server.file());
    // What `peer add` could not work with is refused now.
    addresses::for_client(
        &document.parse(KeyPolicy::Required).map_err(|error| Failure::new(error.message))?,
    )?;
    private_file::create(path, &document.to_bytes()?)?;

    console.warn(&warnings);
    let summary = json!({
        "ok": true, "config": path.to_string_lossy(), "public_key": key.public().to_base64(),
        "addresses": addresses, "listen_port": port, "listen_tcp_port": tcp_port, "warnings": warnings,
    });
    console.show(&summary, || next_steps(&server, path, *path == installed))
}

/// A port that is taken would keep the daemon from starting. A host's further tunnels leave 443 to its first.
fn default_tcp_port(name: &str, udp_port: u16, warnings: &mut Vec<String>) -> Option<u16> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].map(|path| fs::read_to_string(path).unwrap_or_default());
    let taken: Vec<u16> = tables.iter().flat_map(|table| listening_ports(table)).collect();
    let mut candidates = (name == DEFAULT_NAME).then_some(DEFAULT_TCP_PORT).into_iter().chain([udp_port]);
    if taken.contains(&DEFAULT_TCP_PORT) {
        warnings.push(format!(
            "TCP port {DEFAULT_TCP_PORT} is in use: to serve clients on networks that pass only HTTPS, \
             have its web server pass a wss fallback on, as fallback.md shows"
        ));
    }
    candidates.find(|port| !taken.contains(port))
}

/// Reads `/proc/net/tcp`, where all is hexadecimal and the state 0A is LISTEN.
fn listening_ports(table: &str) -> impl Iterator<Item = u16> {
    table.lines().filter_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, local, _, "0A", ..] => u16::from_str_radix(local.rsplit(':').next()?, 16).ok(),
        _ => None,
    })
}

fn next_steps(server: &templates::Server<'_>, path: &Path, installed: bool) -> Vec<Line> {
    let path = path.display();
    let (start, add) = match installed {
        true => (format!("systemctl enable --now ctcpd@{}", server.name), String::new()),
        false => (format!("ctcpd --config {path}"), format!(" --config {path}")),
    };
    let dialled = match server.endpoints {
        [] => String::new(),
        endpoints => format!(", reached at {}", units::list(endpoints)),
    };
    let tcp = server.tcp_port.map(|port| format!(", TCP port {port}")).unwrap_or_default();
    [
        format!("Wrote {path}{dialled}."),
        format!(
            "Let UDP port {}{tcp} and the interface {} through the firewall, then:",
            server.port, server.name
        ),
        format!("  {start}"),
        format!("  ctcpctl peer add laptop{add}"),
    ]
    .map(Line::from)
    .into()
}
