//! Configuration files.

use std::fmt;
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use toml::{Table, Value};

use super::PORT;
use crate::{SERVER_V4, binary};

/// A key pair in base64, made by `ctcpctl`.
#[derive(Clone, Debug)]
pub struct Keys {
    pub private: String,
    pub public: String,
}

impl Keys {
    pub fn generate() -> Keys {
        let private = filter("genkey", "");
        Keys { public: filter("pubkey", &private), private }
    }
}

fn filter(subcommand: &str, input: &str) -> String {
    let mut command = Command::new(binary("ctcpctl"));
    let mut child =
        command.arg(subcommand).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("ctcpctl starts");
    child.stdin.take().expect("piped").write_all(input.as_bytes()).expect("ctcpctl reads its input");
    let output = child.wait_with_output().expect("ctcpctl ends");
    assert!(output.status.success(), "ctcpctl {subcommand} failed");
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

/// The configuration of one daemon, which prints as TOML. What is added replaces what was there.
#[derive(Clone, Debug)]
pub struct Config {
    pub keys: Keys,
    pub table: Table,
}

impl Config {
    /// A server with no peers, at 10.77.0.1 and fd77::1 inside.
    pub fn server() -> Config {
        let mut server = Config::numbered(1);
        server.interface(&format!("listen_port = {PORT}"));
        server
    }

    /// A server, and its one client, `laptop`.
    pub fn pair() -> (Config, Config) {
        let mut server = Config::server();
        let client = server.admit("laptop");
        (server, client)
    }

    /// Adds a peer to this server and returns that peer's configuration, in which the server is named
    /// `server`. The first peer is 10.77.0.2 and fd77::2 inside, the next .3 and ::3.
    pub fn admit(&mut self, name: &str) -> Config {
        let number = 2 + self.table.get("peer").and_then(Value::as_array).map_or(0, Vec::len);
        let mut client = Config::numbered(number);
        self.extra(&format!(
            "[[peer]]
             name = {}
             public_key = '{}'
             allowed_ips = ['10.77.0.{number}/32', 'fd77::{number}/128']",
            Value::from(name),
            client.keys.public
        ));
        client.extra(&format!(
            "[[peer]]
             name = 'server'
             public_key = '{}'
             endpoint = '{}'
             allowed_ips = ['10.77.0.0/24', 'fd77::/64']",
            self.keys.public,
            SocketAddr::new(SERVER_V4, PORT)
        ));
        client
    }

    fn numbered(number: usize) -> Config {
        let mut config = Config { keys: Keys::generate(), table: Table::new() };
        let key = config.keys.private.clone();
        config.interface(&format!(
            "address = ['10.77.0.{number}/24', 'fd77::{number}/64']\nprivate_key = '{key}'"
        ));
        config
    }

    /// Sets keys of `[interface]`.
    #[track_caller]
    pub fn interface(&mut self, toml: &str) -> &mut Config {
        self.extra(&format!("[interface]\n{toml}"))
    }

    /// Sets keys of the last `[[peer]]`.
    #[track_caller]
    pub fn peer(&mut self, toml: &str) -> &mut Config {
        let peers = self.table.get_mut("peer").and_then(Value::as_array_mut);
        let peer = peers.and_then(|peers| peers.last_mut()?.as_table_mut()).expect("there is a peer");
        merge(peer, parse(toml));
        self
    }

    /// Sets keys of `[tuning]`.
    #[track_caller]
    pub fn tuning(&mut self, toml: &str) -> &mut Config {
        self.extra(&format!("[tuning]\n{toml}"))
    }

    /// Adds an `[[uplink]]`, with any further keys.
    #[track_caller]
    pub fn uplink(&mut self, interface: &str, toml: &str) -> &mut Config {
        self.extra(&format!("[[uplink]]\ninterface = {}\n{toml}", Value::from(interface)))
    }

    /// Merges in any TOML. A `[[section]]` is added to those that are there.
    #[track_caller]
    pub fn extra(&mut self, toml: &str) -> &mut Config {
        merge(&mut self.table, parse(toml));
        self
    }

    pub(super) fn interface_key(&self, key: &str) -> Option<&str> {
        self.table.get("interface")?.get(key)?.as_str()
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table.fmt(f)
    }
}

#[track_caller]
fn parse(toml: &str) -> Table {
    toml.parse().expect("the test's TOML is well formed")
}

fn merge(table: &mut Table, additions: Table) {
    for (key, addition) in additions {
        match (table.get_mut(&key), addition) {
            (Some(Value::Table(old)), Value::Table(new)) => merge(old, new),
            (Some(Value::Array(old)), Value::Array(new)) if new.first().is_some_and(Value::is_table) => {
                old.extend(new)
            }
            (_, new) => _ = table.insert(key, new),
        }
    }
}
