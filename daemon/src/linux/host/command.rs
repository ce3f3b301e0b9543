//! Running the host's own tools. No shell is involved, so an argument is never more than text.

use std::fmt;
use std::io::{self, ErrorKind, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// A tool that takes longer is stuck, as `resolvectl` is when D-Bus is.
const TIMEOUT: Duration = Duration::from_secs(4);

const POLL_INTERVAL: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub enum Failure {
    NotInstalled,
    Failed(String),
}

/// Returns the standard output. Input and output must each fit a pipe.
pub fn run(program: &str, arguments: &[&str], input: &str) -> Result<String, Failure> {
    let mut command = Command::new(program);
    command.args(arguments).env_remove("NOTIFY_SOCKET");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    if let Some(mut stdin) = child.stdin.take() {
        // One that does not read its input says what is wrong in its exit status.
        let _ = stdin.write_all(input.as_bytes());
    }
    if !finishes(&mut child)? {
        child.kill()?;
        child.wait()?;
        return Err(Failure::Failed(format!("it did not finish within {} s", TIMEOUT.as_secs())));
    }
    let output = child.wait_with_output()?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let stderr = String::from_utf8_lossy(&output.stderr);
    Err(Failure::Failed(stderr.lines().next().map_or_else(|| output.status.to_string(), str::to_owned)))
}

fn finishes(child: &mut Child) -> io::Result<bool> {
    let started = Instant::now();
    while child.try_wait()?.is_none() {
        if started.elapsed() > TIMEOUT {
            return Ok(false);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(true)
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Failure {
        if cause.kind() == ErrorKind::NotFound {
            Failure::NotInstalled
        } else {
            Failure::Failed(cause.to_string())
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Failure::NotInstalled => f.write_str("is not installed"),
            Failure::Failed(cause) => write!(f, "failed ({cause})"),
        }
    }
}
