//! Typed questions to one daemon.

use std::path::PathBuf;

use ctcp_api::control::{self, ClientError, Connection, Host, Request, Response, Status, UplinkStatus};

use crate::failure::{Failure, Outcome};

pub struct Daemon {
    pub socket: PathBuf,
}

/// Whether `user` could do whatever this process can anyway.
pub fn is_trusted(user: u32) -> bool {
    user == 0 || user == nix::unistd::geteuid().as_raw()
}

impl Daemon {
    pub fn status(&self, peer: Option<&str>) -> Outcome<Status> {
        match control::ask(&self.socket, &Request::Status { peer: peer.map(str::to_owned) })? {
            Response::Status(status) => Ok(*status),
            _ => Err(self.unexpected()),
        }
    }

    /// The configuration file that it runs from. Anybody can listen on a socket and name any file, so
    /// only the word of root or of this user is taken.
    pub fn config_file(&self) -> Outcome<PathBuf> {
        let connection = Connection::open(&self.socket)?;
        let user = connection.listener_uid()?;
        if !is_trusted(user) {
            return Err(Failure::new(format!(
                "the daemon on {} runs as user {user}, so its word on which file is its own is not taken: \
                 name the file with --config",
                self.socket.display()
            )));
        }
        match connection.ask(&Request::Status { peer: None })? {
            Response::Status(status) => Ok(status.interface.config.into()),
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
