//! The blocking client.

use std::fmt;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, getsockopt, socket, sockopt};

use super::{MAX_RESPONSE, Request, Response};

/// Long enough for a reload that runs `nft` and `resolvectl` on a busy host.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub enum ClientError {
    /// No daemon listens there.
    NotRunning(PathBuf),
    Io(PathBuf, io::Error),
    Unintelligible(PathBuf),
    /// The daemon's own message.
    Refused(String),
}

/// Sends one request and waits for the response, which is never [`Response::Error`].
pub fn ask(socket: &Path, request: &Request) -> Result<Response, ClientError> {
    Connection::open(socket)?.ask(request)
}

/// A connection to a control socket. It serves one request.
pub struct Connection {
    path: PathBuf,
    stream: UnixStream,
}

impl Connection {
    pub fn open(path: &Path) -> Result<Connection, ClientError> {
        let stream = connect_with_timeout(path).map_err(|error| failure(path, error))?;
        Ok(Connection { path: path.to_owned(), stream })
    }

    /// The user who listens at the other end, on the kernel's word.
    pub fn listener_uid(&self) -> Result<u32, ClientError> {
        peer_uid(&self.stream).map_err(|error| failure(&self.path, error))
    }

    /// As [`ask`].
    pub fn ask(self, request: &Request) -> Result<Response, ClientError> {
        let line = exchange(self.stream, request).map_err(|error| failure(&self.path, error))?;
        match serde_json::from_slice(&line) {
            Ok(Response::Error { message }) => Err(ClientError::Refused(message)),
            Ok(response) => Ok(response),
            Err(_) => Err(ClientError::Unintelligible(self.path)),
        }
    }
}

/// Whether a daemon may be behind `socket`, and it is not just a file that a killed one left.
pub fn is_listening(socket: &Path) -> bool {
    let refusal = mio::net::UnixStream::connect(socket).err();
    !refusal.is_some_and(|error| is_absence(&error))
}

/// The user who listens on `socket`, if that can be told without waiting.
pub fn listener_uid(socket: &Path) -> Option<u32> {
    peer_uid(&mio::net::UnixStream::connect(socket).ok()?).ok()
}

fn peer_uid(stream: &impl AsFd) -> io::Result<u32> {
    Ok(getsockopt(stream, sockopt::PeerCredentials)?.uid())
}

fn failure(path: &Path, error: io::Error) -> ClientError {
    match is_absence(&error) {
        true => ClientError::NotRunning(path.to_owned()),
        false => ClientError::Io(path.to_owned(), error),
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused)
}

fn connect_with_timeout(path: &Path) -> io::Result<UnixStream> {
    // The timeouts are set first, because connecting to a stopped daemon blocks once its backlog is full.
    let stream = socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    let stream = UnixStream::from(stream);
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    connect(stream.as_raw_fd(), &UnixAddr::new(path)?)?;
    Ok(stream)
}

fn exchange(mut stream: UnixStream, request: &Request) -> io::Result<Vec<u8>> {
    stream.write_all(&request.to_line())?;
    let mut line = Vec::new();
    match BufReader::new(stream.take(MAX_RESPONSE as u64)).read_until(b'\n', &mut line)? {
        0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "it hung up without an answer")),
        _ => Ok(line),
    }
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ClientError::NotRunning(path) => {
                write!(f, "no daemon listens on {}: start ctcpd, or check --socket", path.display())
            }
            ClientError::Io(path, error) => match error.kind() {
                ErrorKind::PermissionDenied => {
                    write!(f, "permission denied on {}: run this as root (sudo)", path.display())
                }
                ErrorKind::WouldBlock | ErrorKind::TimedOut => write!(
                    f,
                    "the daemon on {} did not answer within {} s: check that it is not stopped",
                    path.display(),
                    TIMEOUT.as_secs()
                ),
                _ => write!(f, "cannot talk to the daemon on {}: {error}", path.display()),
            },
            ClientError::Unintelligible(path) => write!(
                f,
                "the answer from {} is not understood: check that it is a ctcpd of this release",
                path.display()
            ),
            ClientError::Refused(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for ClientError {}
