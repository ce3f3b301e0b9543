//! Typed questions to one daemon.

use std::path::PathBuf;

use ctcp_api::control::{self, ClientError, Host, Request, Response, Status, UplinkStatus};

use crate::failure::{Failure, Outcome};

pub struct Daemon {
    pub socket: PathBuf,
}

impl Daemon {
    pub fn status(&self, peer: Option<&str>) -> Outcome<Status> {
        match control::ask(&self.socket, &Request::Status { peer: peer.map(str::to_owned) })? {
            Response::Status(status) => Ok(*status),
            _ => Err(self.unexpected()),
        }
    }

    pub fn uplinks(&self) -> Outcome<Vec<UplinkStatus>> {
        match control::ask(&self.socket, &Request::Uplinks)? {
            Response::Uplinks { uplinks } => Ok(uplinks),
            _ => Err(self.unexpected()),
        }
    }

    pub fn host(&self) -> Outcome<Host> {
        match control::ask(&self.socket, &Request::Host)? {
            Response::Host(host) => Ok(host),
            _ => Err(self.unexpected()),
        }
    }

    /// Returns the daemon's warnings.
    pub fn change(&self, request: &Request) -> Outcome<Vec<String>> {
        match control::ask(&self.socket, request)? {
            Response::Done { warnings } => Ok(warnings),
            _ => Err(self.unexpected()),
        }
    }

    fn unexpected(&self) -> Failure {
        ClientError::Unintelligible(self.socket.clone()).into()
    }
}
