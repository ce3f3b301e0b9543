//! The text of the files that `init` and `peer add` write.
//!
//! Every value put in has been parsed as a name, an address, a URL or a key, so none needs escaping.

use std::fmt::Display;
use std::net::IpAddr;

use ctcp_api::config::{DEFAULT_NAME, Fallback, PeerAddress};
use ctcp_proto::crypto::{PresharedKey, PrivateKey, PublicKey};
use ipnet::IpNet;

use crate::view::units;

pub struct Server<'a> {
    pub name: &'a str,
    pub addresses: &'a [IpNet],
    pub key: &'a PrivateKey,
    pub port: u16,
    pub tcp_port: Option<u16>,
    pub endpoints: &'a [PeerAddress],
    pub socket: Option<&'a str>,
    pub masquerade: bool,
}

impl Server<'_> {
    pub fn file(&self) -> String {
        let Server { name, port, masquerade, .. } = self;
        let (addresses, endpoints, key) =
            (array(self.addresses), array(self.endpoints), self.key.to_base64());
        // A JSON string is a TOML string too.
        let socket = self.socket.map(|path| format!("control_socket = {}\n", serde_json::Value::from(path)));
        let socket = socket.unwrap_or_default();
        let tcp_port = match self.tcp_port {
            Some(port) => format!("listen_tcp_port = {port}"),
            None => "# listen_tcp_port = 443".to_owned(),
        };
        format!(
            r#"# A CTCP server. `ctcpctl peer add NAME` admits a client; `man ctcp.toml` explains every key.

[interface]
name = "{name}"
address = {addresses}
private_key = "{key}"
listen_port = {port}
# For clients whose network blocks UDP.
{tcp_port}
{socket}# Where clients reach this server. `ctcpctl peer add` copies it into their files.
public_endpoint = {endpoints}
# Forwards the clients' traffic to the Internet, from this host's address, and resolves their names.
masquerade = {masquerade}
"#
        )
    }
}

/// Where a client that made its own private key keeps it: beside its configuration.
pub const KEY_FILE: &str = "ctcp0.key";

pub enum ClientKey {
    /// Made here, and written into the client's file.
    Made(PrivateKey),
    /// Made by the client, which has told only the public half.
    Kept(PublicKey),
}

impl ClientKey {
    pub fn public(&self) -> PublicKey {
        match self {
            ClientKey::Made(private) => private.public(),
            ClientKey::Kept(public) => *public,
        }
    }
}

pub struct Client<'a> {
    pub name: &'a str,
    pub addresses: Vec<IpNet>,
    pub key: ClientKey,
    pub preshared_key: PresharedKey,
    pub lans: &'a [IpNet],
    pub dns: Vec<IpAddr>,
    pub server_key: PublicKey,
    pub endpoints: Vec<PeerAddress>,
    pub fallbacks: Vec<Fallback>,
    pub routes: Vec<IpNet>,
}

impl Client<'_> {
    /// Its `[[peer]]` in the server's file.
    pub fn section(&self) -> String {
        let own = self.addresses.iter().map(|address| IpNet::from(address.addr()));
        let allowed = array(own.chain(self.lans.iter().map(IpNet::trunc)));
        let (name, public, preshared) = (self.name, self.key.public(), self.preshared_key.to_base64());
        format!(
            r#"[[peer]]
name = "{name}"
public_key = "{public}"
preshared_key = "{preshared}"
allowed_ips = {allowed}
"#
        )
    }

    pub fn file(&self) -> String {
        self.file_with(&self.key)
    }

    pub fn file_with(&self, key: &ClientKey) -> String {
        let Client { name, server_key, .. } = self;
        let key = match key {
            ClientKey::Made(private) => format!("private_key = \"{}\"", private.to_base64()),
            ClientKey::Kept(_) => format!("private_key_file = \"{KEY_FILE}\""),
        };
        let preshared = self.preshared_key.to_base64();
        let (addresses, endpoints, routes) =
            (array(&self.addresses), array(&self.endpoints), array(&self.routes));
        let dns = match &self.dns[..] {
            [] => "# dns = [\"192.0.2.53\"]".to_owned(),
            resolvers => format!("dns = {}", array(resolvers)),
        };
        let fallback = match &self.fallbacks[..] {
            [] => String::new(),
            fallbacks => format!("# For uplinks that pass no UDP.\nfallback = {}\n", array(fallbacks)),
        };
        format!(
            r#"# The CTCP client {name}. Install it as /etc/ctcp/{DEFAULT_NAME}.toml; `man ctcp.toml` explains every key.

[interface]
address = {addresses}
{key}
# The resolver to use while the tunnel is up.
{dns}
# Lets nothing out around the tunnel, even if the daemon dies.
# kill_switch = true
# kill_switch_allow = ["lan", "containers"]

[[peer]]
name = "server"
public_key = "{server_key}"
preshared_key = "{preshared}"
endpoint = {endpoints}
{fallback}allowed_ips = {routes}

# Every interface with a default route is bonded. To spare a modem instead, keep both sections:
#
# [[uplink]]
# interface = "ww*"
# mode = "overflow"
# data_cap = "5 GB"
#
# [[uplink]]
# interface = "*"
"#
        )
    }
}

fn array(items: impl IntoIterator<Item: Display>) -> String {
    format!("[{}]", units::list(items.into_iter().map(|item| format!("\"{item}\""))))
}
