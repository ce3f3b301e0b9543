//! Why a command did not succeed, and the exit code that says so.

use std::process::ExitCode;

use ctcp_api::config::ConfigError;
use ctcp_api::control::ClientError;

use crate::view::Console;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The message names the cause and the remedy.
    Failed(String),
    /// No daemon is running where one was looked for.
    NoDaemon(String),
    /// The command's own output has said what is wrong.
    Reported,
    /// The reader has seen enough, as in `ctcpctl trace | head`.
    ClosedPipe,
}

impl Failure {
    pub fn new(message: impl ToString) -> Failure {
        Failure::Failed(message.to_string())
    }

    pub fn message(&self) -> Option<&str> {
        match self {
            Failure::Failed(message) | Failure::NoDaemon(message) => Some(message),
            Failure::Reported | Failure::ClosedPipe => None,
        }
    }

    pub fn report(self, console: &Console) -> ExitCode {
        if let Some(message) = self.message() {
            console.error(message);
        }
        // 2 is clap's, for a wrong command line.
        ExitCode::from(match self {
            Failure::ClosedPipe => 0,
            Failure::Failed(_) | Failure::Reported => 1,
            Failure::NoDaemon(_) => 3,
        })
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Failure {
        Failure::new(error)
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Failure {
        match error {
            ClientError::NotRunning(_) => Failure::NoDaemon(error.to_string()),
            _ => Failure::new(error),
        }
    }
}
