//! `peer add`, `peer remove` and `peer list`. The file is the record; the daemon follows it by a reload.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ctcp_api::config::{Config, DEFAULT_NAME, Document, Fallback, Interface, KeyPolicy, PeerAddress};
use ctcp_api::control::{Request, Status};
use ctcp_proto::crypto::PresharedKey;
use ctcp_proto::status::PeerState;
use ipnet::IpNet;
use serde::Serialize;
use serde_json::json;

use super::templates::{ClientKey, KEY_FILE};
use super::{addresses, templates};
use crate::cli::{PeerAdd, Target};
use crate::commands::keys::{new_key, random};
use crate::daemon::Daemon;
use crate::discovery::CONFIG_DIRECTORY;
use crate::failure::{Failure, Outcome};
use crate::local_networks;
use crate::private_file::{self, Locked};
use crate::view::{Column, Console, Line, Style, paths, table, units};

pub fn add(options: &PeerAdd, target: &Target, console: &Console) -> Outcome {
    let name = &options.name;
    let mut edit = Edit::begin(target)?;
    if edit.config.peers.iter().any(|peer| peer.name == *name) {
        return Err(Failure::new(format!(
            "there is a peer {name} already: choose another name, or remove it"
        )));
    }
    let mut warnings = Vec::new();
    let client = new_client(options, &edit.config, &mut warnings)?;
    let output = options.output.clone().unwrap_or_else(|| format!("{name}.toml").into());
    let text = client.file();
    edit.document.append(&client.section());
    // A key file that only the client has cannot be checked here.
    let checked = client.file_with(&ClientKey::Made(new_key()?));
    for document in [&edit.document, &Document::new(&output, checked)] {
        let refuse = |cause| Failure::new(format!("cannot add {name}: {cause}"));
        document.parse(KeyPolicy::Required).map_err(|error| refuse(error.message))?;
    }

    // The client's file comes first: it may hold the only copy of its key.
    if output == Path::new("-") {
        let written = if console.json {
            console.show(&json!({ "config": text }), Vec::new)
        } else {
            console.write(&text)
        };
        written
            .map_err(|_| Failure::new(format!("{name} was not added: standard output is closed or full")))?;
        edit.save()?;
        edit.apply(&mut warnings)?;
        console.warn(&warnings);
        return Ok(());
    }
    let created = private_file::create(&output, text.as_bytes())?;
    edit.save().inspect_err(|_| created.remove())?;
    let live = edit.apply(&mut warnings)?;
    console.warn(&warnings);
    let summary = json!({
        "ok": true, "name": name, "public_key": client.key.public().to_base64(), "addresses": client.addresses,
        "file": output.to_string_lossy(), "live": live, "warnings": warnings,
    });
    console.show(&summary, || next_steps(&client, &output, live))
}

fn new_client<'a>(
    options: &'a PeerAdd,
    server: &Config,
    warnings: &mut Vec<String>,
) -> Outcome<templates::Client<'a>> {
    let own = &server.interface;
    let routes = match (&options.route[..], own.masquerade) {
        ([], true) => vec![IpNet::V4(Default::default()), IpNet::V6(Default::default())],
        (routes, _) => own.addresses.iter().chain(routes).map(IpNet::trunc).collect(),
    };
    let endpoints = endpoints(&options.endpoint, own, warnings)?;
    Ok(templates::Client {
        name: &options.name,
        fallbacks: fallbacks(&options.fallback, own, &endpoints, warnings),
        endpoints,
        addresses: addresses::for_client(server)?,
        key: match options.public_key {
            Some(public) => ClientKey::Kept(public),
            None => ClientKey::Made(new_key()?),
        },
        preshared_key: PresharedKey::from_bytes(random().map_err(Failure::new)?),
        lans: &options.lan,
        dns: resolvers(&options.dns, own, &routes, warnings),
        server_key: own.private_key.public(),
        routes,
    })
}

/// A client that sends everything through the server sends its DNS queries there too.
fn resolvers(given: &[IpAddr], own: &Interface, routes: &[IpNet], warnings: &mut Vec<String>) -> Vec<IpAddr> {
    if !given.is_empty() || routes.iter().all(|route| route.prefix_len() > 0) {
        return given.to_vec();
    }
    if !own.serve_dns {
        let leak =
            "the client's DNS may go around the tunnel: give --dns, or set serve_dns = true here first";
        warnings.push(leak.into());
        return Vec::new();
    }
    let first = |ipv4| own.addresses.iter().map(IpNet::addr).find(|address| address.is_ipv4() == ipv4);
    [true, false].into_iter().filter_map(first).collect()
}

fn endpoints(given: &[String], own: &Interface, warnings: &mut Vec<String>) -> Outcome<Vec<PeerAddress>> {
    let port = own.listen_port.ok_or_else(|| {
        Failure::new(
            "this end has no listen_port, so no client can dial it: run this on the server, or set one",
        )
    })?;
    let endpoints = match (given, &own.public_endpoint[..]) {
        ([], []) => addresses::guess_endpoints(&local_networks::list(&own.name), port, warnings),
        ([], remembered) => remembered.to_vec(),
        _ => addresses::endpoints(given, port)?,
    };
    match endpoints.is_empty() {
        true => {
            Err(Failure::new("this host's address is unknown: say where clients reach it with --endpoint"))
        }
        false => Ok(endpoints),
    }
}

/// Unless told otherwise, a client falls back on the TCP port of the hosts that it dials.
fn fallbacks(
    given: &[Fallback],
    own: &Interface,
    endpoints: &[PeerAddress],
    warnings: &mut Vec<String>,
) -> Vec<Fallback> {
    match (given, own.listen_tcp_port) {
        ([], None) => Vec::new(),
        ([], Some(port)) => {
            let mut fallbacks: Vec<_> =
                endpoints.iter().map(|host| Fallback::Tcp(host.with_port(port))).collect();
            fallbacks.dedup();
            fallbacks.truncate(Fallback::MAX_PER_PEER);
            fallbacks
        }
        (_, port) => {
            warnings.extend(
                port.is_none()
                    .then(|| "the fallback leads nowhere until this end has a listen_tcp_port".into()),
            );
            given.to_vec()
        }
    }
}

fn next_steps(client: &templates::Client<'_>, output: &Path, live: bool) -> Vec<Line> {
    let (name, output) = (client.name, output.display());
    let addresses = units::list(client.addresses.iter().map(IpNet::addr));
    let when = if live { "" } else { " It is admitted once the daemon starts." };
    let (secret, key_step) = match client.key {
        ClientKey::Made(_) => ("its private key", None),
        ClientKey::Kept(_) => (
            "a pre-shared key",
            Some(format!("  install -m 600 ITS-PRIVATE-KEY {CONFIG_DIRECTORY}/{KEY_FILE}")),
        ),
    };
    let steps = [
        format!("Added {name} as {addresses}.{when}"),
        format!("{output} holds {secret}. Move that file to {name}, and there:"),
        format!("  install -D -m 600 {output} {CONFIG_DIRECTORY}/{DEFAULT_NAME}.toml"),
    ];
    let start = format!("  systemctl enable --now ctcpd@{DEFAULT_NAME}");
    steps.into_iter().chain(key_step).chain([start]).map(Line::from).collect()
}

pub fn remove(name: &str, target: &Target, console: &Console) -> Outcome {
    let mut edit = Edit::begin(target)?;
    let index = edit.config.peers.iter().position(|peer| peer.name == name).ok_or_else(|| {
        Failure::new(format!("{} has no peer {name:?}: `ctcpctl peer list` shows them", edit.path.display()))
    })?;
    edit.document.remove_peer(index)?;
    edit.document.parse(KeyPolicy::Required)?;
    edit.save()?;
    let mut warnings = Vec::new();
    edit.apply(&mut warnings)?;
    console.done(&format!("Removed {name}."), &warnings)
}

/// A change to the configuration file, during which other runs wait.
struct Edit {
    path: PathBuf,
    file: Locked,
    document: Document,
    /// As it was before the change.
    config: Config,
    daemon: Daemon,
}

impl Edit {
    fn begin(target: &Target) -> Outcome<Edit> {
        let path = target.config_file()?;
        let (file, document) = Locked::open(&path)?;
        let config = document.parse(KeyPolicy::Required)?;
        Ok(Edit { file, daemon: daemon_of(&config, target), path, document, config })
    }

    fn save(&self) -> Outcome {
        self.file.replace(&self.document.to_bytes()?)
    }

    /// Has the daemon read the saved file. Returns whether one is running.
    fn apply(&self, warnings: &mut Vec<String>) -> Outcome<bool> {
        let reload = |_| self.daemon.change(&Request::Reload);
        let reloaded = running(&self.daemon, &self.path).and_then(|status| status.map(reload).transpose());
        let reloaded = reloaded.map_err(|failure| {
            let (path, cause) = (self.path.display(), failure.message().unwrap_or_default());
            Failure::new(format!(
                "{path} is changed, but the daemon is not until `ctcpctl reload` works: {cause}"
            ))
        })?;
        let live = reloaded.is_some();
        warnings.extend(reloaded.into_iter().flatten());
        Ok(live)
    }
}

fn daemon_of(config: &Config, target: &Target) -> Daemon {
    target.daemon().unwrap_or_else(|_| Daemon { socket: config.interface.control_socket.clone() })
}

/// The status of `daemon`, if it runs, and from this very file.
fn running(daemon: &Daemon, file: &Path) -> Outcome<Option<Status>> {
    let is_ours =
        |status: &Status| Path::new(&status.interface.config).canonicalize().ok() == file.canonicalize().ok();
    match daemon.status(None) {
        Err(Failure::NoDaemon(_)) => Ok(None),
        status => Ok(Some(status?).filter(is_ours)),
    }
}

#[derive(Serialize)]
struct Row {
    name: String,
    public_key: String,
    allowed_ips: Vec<IpNet>,
    /// `None` unless a daemon has this peer.
    state: Option<PeerState>,
}

pub fn list(target: &Target, console: &Console) -> Outcome {
    let path = target.config_file()?;
    let config = Document::read(&path)?.parse(KeyPolicy::Optional)?;
    let live = running(&daemon_of(&config, target), &path)?.map(|status| status.peers).unwrap_or_default();
    let states: HashMap<_, _> = live.into_iter().map(|peer| (peer.public_key, peer.state)).collect();
    let rows = config.peers.into_iter().map(|peer| {
        let public_key = peer.public_key.to_base64();
        Row {
            state: states.get(&public_key).copied(),
            name: peer.name,
            public_key,
            allowed_ips: peer.allowed_ips,
        }
    });
    let rows: Vec<_> = rows.collect();
    let columns = [
        Column::text("PEER", |row: &Row| row.name.as_str().into()),
        Column::text("STATE", |row| {
            let (style, state) = row.state.map_or((Style::Faint, "not loaded"), paths::peer_state);
            Line::styled(style, state)
        }),
        Column::text("ALLOWED IPS", |row| units::list(&row.allowed_ips).into()),
        Column::text("PUBLIC KEY", |row: &Row| row.public_key.as_str().into()).expendable(1),
    ];
    console.show(&json!({ "peers": rows }), || table(&columns, &rows, console.width()))
}
