//! Processes on a host.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{fmt, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, SysconfVar, sysconf};

use super::Host;
use crate::wait::eventually_some;

/// How much of a log a failing test shows.
const SHOWN_LINES: usize = 60;

/// A running program. Dropping it kills it, and shows its log if the test is failing.
pub struct Process {
    title: String,
    child: Child,
    stdout: File,
    stderr: File,
    _host: Host,
}

impl Process {
    #[track_caller]
    pub(super) fn start(host: &Host, command: &mut Command) -> Process {
        let title = format!("{}: {command:?}", host.name());
        let unnamed =
            || File::options().read(true).write(true).custom_flags(libc::O_TMPFILE).open(host.path("/run"));
        let [stdout, stderr] = [(); 2].map(|()| host.expect("keep a log", unnamed()));
        let [out, err] = [&stdout, &stderr].map(|file| host.expect("share a log", file.try_clone()));
        let child = host.spawn_child(command.stdin(Stdio::null()).stdout(out).stderr(err));
        Process { title, child, stdout, stderr, _host: host.clone() }
    }

    /// Its number on this machine and in /proc. Other processes of its host know it by another.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).expect("signalling a child");
    }

    pub fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually_some(&format!("this ends: {}", self.title), || {
            self.child.try_wait().expect("waiting for a child")
        })
    }

    /// Sends a signal, and waits for the end.
    #[track_caller]
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        if self.is_running() {
            self.signal(signal);
        }
        self.wait()
    }

    /// Waits for the end.
    #[track_caller]
    pub fn output(mut self) -> Output {
        Output { status: self.wait(), stdout: self.stdout(), stderr: self.log(), title: self.title.clone() }
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> String {
        text_of(&self.stdout)
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        text_of(&self.stderr)
    }

    pub fn resident_bytes(&self) -> u64 {
        status_field(&self.proc_file("status"), "VmRSS:") * 1024
    }

    pub fn peak_resident_bytes(&self) -> u64 {
        status_field(&self.proc_file("status"), "VmHWM:") * 1024
    }

    pub fn descriptors(&self) -> usize {
        self.proc_folder("fd").count()
    }

    /// How often its threads have gone to sleep.
    pub fn wakeups(&self) -> u64 {
        let statuses =
            self.proc_folder("task").filter_map(|task| fs::read_to_string(task.path().join("status")).ok());
        statuses.map(|status| status_field(&status, "voluntary_ctxt_switches:")).sum()
    }

    /// User and system time together.
    pub fn cpu_time(&self) -> Duration {
        let ticks = (self.stat_field(14) + self.stat_field(15)) as f64;
        let per_second = sysconf(SysconfVar::CLK_TCK).ok().flatten().expect("Linux has clock ticks");
        Duration::from_secs_f64(ticks / per_second as f64)
    }

    /// That of its first thread.
    pub fn niceness(&self) -> i32 {
        self.stat_field(19) as i32
    }

    /// By its number in proc_pid_stat(5). The second is the name, which may hold anything.
    fn stat_field(&self, number: usize) -> i64 {
        let stat = self.proc_file("stat");
        let mut after_name = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        after_name.nth(number - 3).and_then(|field| field.parse().ok()).expect("the field is a number")
    }

    fn proc_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.pid())).expect("the process is running")
    }

    fn proc_folder(&self, name: &str) -> impl Iterator<Item = fs::DirEntry> {
        fs::read_dir(format!("/proc/{}/{name}", self.pid())).expect("the process is running").flatten()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let ended = self.child.try_wait().ok().flatten();
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            let log = self.stdout() + &self.log();
            let lines: Vec<_> = log.lines().collect();
            let state = ended.map_or("still running".into(), |status| status.to_string());
            eprintln!(
                "---- {} ({state})\n{}",
                self.title,
                lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n")
            );
        }
    }
}

/// Opens the file anew, since the child shares the offset of the one that we hold.
fn text_of(file: &File) -> String {
    let bytes = fs::read(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

fn status_field(status: &str, name: &str) -> u64 {
    let value =
        status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
    value.unwrap_or_else(|| panic!("no {name} in /proc: the process has ended"))
}

/// What a finished program left.
#[derive(Debug)]
pub struct Output {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
    title: String,
}

impl Output {
    pub fn ok(&self) -> bool {
        self.status.success()
    }

    /// The standard output of a program that must have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.ok(), "This should have succeeded. {self}");
        self.stdout
    }

    /// The standard error of a program that must have failed.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.ok(), "This should have failed. {self}");
        self.stderr
    }

    /// The standard output, as JSON, of a program that must have succeeded.
    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        let text = self.success();
        match serde_json::from_str(&text) {
            Ok(value) => value,
            Err(error) => panic!("This is not JSON ({error}):\n{text}"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})\n{}{}", self.title, self.status, self.stdout, self.stderr)
    }
}
