//! Running other programs. No shell is involved, so an argument is never more than text.

use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

/// A tool that takes longer is stuck, as `resolvectl` is when D-Bus is.
const TOOL_TIMEOUT: Duration = Duration::from_secs(4);

const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Of each output, no more is read. The listing of a table with ten thousand prefixes is a twentieth of it.
const MAX_OUTPUT: u64 = 8 << 20;

/// Where the host's tools are. The PATH of a user who is root only inside a namespace lacks it.
const SBIN: &str = "/usr/sbin";

#[derive(Debug)]
pub enum Failure {
    NotInstalled,
    /// By a SIGTERM that was not ours.
    Terminated,
    Failed(String),
}

/// Runs one of the host's tools, in a way that is safe to repeat, and returns its standard output.
pub fn run(program: &str, arguments: &[&str], input: &str) -> Result<String, Failure> {
    match run_once(program, arguments, input, TOOL_TIMEOUT) {
        // A service manager that stops the daemon may signal its children too, one of which is cleaning up.
        Err(Failure::Terminated) => run_once(program, arguments, input, TOOL_TIMEOUT),
        outcome => outcome,
    }
}

/// The same, for a tool that lives in /usr/sbin.
pub fn run_sbin(program: &str, arguments: &[&str], input: &str) -> Result<String, Failure> {
    match run(program, arguments, input) {
        Err(Failure::NotInstalled) => run(&format!("{SBIN}/{program}"), arguments, input),
        outcome => outcome,
    }
}

pub fn run_once(
    program: &str,
    arguments: &[&str],
    input: &str,
    timeout: Duration,
) -> Result<String, Failure> {
    // Unlike pipes, files never fill up, and a grandchild that keeps one open holds nobody up.
    let (stdin, stdout, stderr) = (memory_file(input)?, memory_file("")?, memory_file("")?);
    let mut command = Command::new(program);
    command.args(arguments).env_remove("NOTIFY_SOCKET");
    command.stdin(stdin).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    // In a group of its own, it is spared the Ctrl-C that stops the daemon.
    let mut child = command.process_group(0).spawn()?;
    let Some(status) = wait(&mut child, timeout)? else {
        let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
        child.wait()?;
        return Err(Failure::Failed(format!("it did not finish within {} s", timeout.as_secs())));
    };
    if status.success() {
        return Ok(contents(stdout)?);
    } else if status.signal() == Some(libc::SIGTERM) {
        return Err(Failure::Terminated);
    }
    Err(Failure::Failed(contents(stderr)?.lines().next().map_or_else(|| status.to_string(), str::to_owned)))
}

fn memory_file(text: &str) -> io::Result<File> {
    let mut file = File::from(memfd_create(c"ctcpd", MFdFlags::MFD_CLOEXEC)?);
    file.write_all(text.as_bytes())?;
    file.rewind()?;
    Ok(file)
}

fn contents(mut file: File) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(MAX_OUTPUT).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn wait(child: &mut Child, timeout: Duration) -> io::Result<Option<ExitStatus>> {
    let started = Instant::now();
    loop {
        let status = child.try_wait()?;
        if status.is_some() || started.elapsed() > timeout {
            return Ok(status);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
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
            Failure::Terminated => f.write_str("was terminated"),
            Failure::Failed(cause) => write!(f, "failed ({cause})"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn input_and_output_may_be_larger_than_a_pipe() {
        let text = "x".repeat(1 << 20);
        assert!(run("cat", &[], &text).unwrap() == text);
    }

    #[test]
    fn a_tool_that_is_terminated_runs_again() {
        let mark = std::env::temp_dir().join(format!("ctcp-command-{}", std::process::id()));
        let script = "if [ -e \"$0\" ]; then rm \"$0\"; echo done; else touch \"$0\"; kill $$; fi";
        assert_eq!(run("sh", &["-c", script, mark.to_str().unwrap()], "").unwrap(), "done\n");
    }

    #[test]
    fn a_program_that_hangs_is_killed() {
        let failure = run_once("sleep", &["100"], "", Duration::ZERO).unwrap_err();
        assert!(failure.to_string().contains("did not finish"));
    }
}
