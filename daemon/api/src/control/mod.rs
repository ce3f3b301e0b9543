//! The control protocol: over a Unix socket, one line of JSON in, one line out, and the daemon hangs up.
//!
//! Both ends ignore fields that they do not know, so releases can be mixed.

mod client;
mod portal;
mod report;

use serde::{Deserialize, Serialize};

use ctcp_proto::Mode;

pub use client::{ClientError, Connection, ask, is_listening, listener_uid};
pub use portal::{Portal, PortalHost, SignIn, SignInRequest};
pub use report::{Host, InterfaceStatus, Lookup, Network, Status, UplinkState, UplinkStatus};

/// Where sockets are put, and looked for, unless `control_socket` says otherwise.
pub const SOCKET_DIRECTORY: &str = "/run/ctcp";

/// The longest request, with its newline. Real ones are under 200 bytes.
pub const MAX_REQUEST: usize = 4096;

/// The longest response: the status of some ten thousand peers with several paths each.
pub const MAX_RESPONSE: usize = 64 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub enum Request {
    /// Answered by [`Response::Status`], with every peer or the one named.
    Status {
        peer: Option<String>,
    },
    /// Tunes the peer named, or all of them and those added later.
    Set {
        knob: String,
        value: String,
        peer: Option<String>,
    },
    /// Answered by [`Response::Uplinks`].
    Uplinks,
    /// Starts using the interfaces that match, beside those in use.
    UplinkAdd {
        interface: String,
        #[serde(default)]
        mode: Mode,
    },
    /// Stops using the interfaces that match.
    UplinkRemove {
        interface: String,
    },
    UplinkMode {
        interface: String,
        mode: Mode,
    },
    /// Reads the configuration file again. After an error the old one is still in force.
    Reload,
    /// Answered by [`Response::Host`].
    Host,
    /// Begins a sign-in to a captive portal, in place of any other. [`UplinkStatus::sign_in`] tells how it goes.
    PortalOpen(SignInRequest),
    /// Answered once all is closed again.
    PortalClose,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "result", rename_all = "snake_case")]
pub enum Response {
    /// The change is made.
    Done {
        /// What the user should know, such as a setting that takes a restart.
        #[serde(default)]
        warnings: Vec<String>,
    },
    Status(Box<Status>),
    Uplinks {
        uplinks: Vec<UplinkStatus>,
    },
    Host(Host),
    /// Nothing was changed. The message names the cause and the remedy.
    Error {
        message: String,
    },
}

impl Request {
    /// Reads one line. The error is the answer to send.
    #[expect(
        clippy::result_large_err,
        reason = "callers rely on the signature, and a request is no hot path"
    )]
    pub fn from_line(line: &[u8]) -> Result<Request, Response> {
        if line.len() > MAX_REQUEST {
            return Err(Response::error(format!("a request may have {MAX_REQUEST} bytes at most")));
        }
        serde_json::from_slice(line)
            .map_err(|error| Response::error(format!("the daemon does not understand this request: {error}")))
    }

    pub fn to_line(&self) -> Vec<u8> {
        line(self)
    }
}

impl Response {
    pub fn done() -> Response {
        Response::Done { warnings: Vec::new() }
    }

    pub fn error(message: impl ToString) -> Response {
        Response::Error { message: message.to_string() }
    }

    pub fn to_line(&self) -> Vec<u8> {
        line(self)
    }
}

fn line(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message).expect("messages hold only what JSON can express");
    line.push(b'\n');
    line
}
