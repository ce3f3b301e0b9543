//! A scratch folder to run `ctcpctl` in, and a daemon that gives prepared responses.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::{env, fs, thread};

use ctcp_api::config::Config;
use ctcp_api::control::{Host, Request, Response, Status};
use serde_json::Value;

/// `status --json` with the fields of release 0.1.
pub const STATUS: &str = include_str!("../../../daemon/fixtures/status-0.1.json");

pub fn status() -> Status {
    serde_json::from_str(STATUS).unwrap()
}

pub struct Scene {
    folder: PathBuf,
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Scene {
    pub fn new() -> Scene {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("ctcpctl-{}-{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        let folder = env::temp_dir().join(name);
        fs::create_dir(&folder).unwrap();
        Scene { folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn load(&self, name: &str) -> Config {
        Config::load(&self.path(name)).unwrap()
    }

    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.folder).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Responds on the scene's socket, and passes on each request.
    pub fn serve(&self, respond: impl Fn(&Request) -> Response + Send + 'static) -> Receiver<Request> {
        let listener = UnixListener::bind(self.path("sock")).unwrap();
        let (sender, requests) = channel();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let mut line = Vec::new();
                BufReader::new(&stream).read_until(b'\n', &mut line).unwrap();
                let request = Request::from_line(&line).unwrap();
                let response = respond(&request);
                _ = sender.send(request);
                _ = stream.write_all(&response.to_line());
            }
        });
        requests
    }

    pub fn serve_reports(&self, status: Status, host: Host) -> Receiver<Request> {
        self.serve(move |request| match request {
            Request::Status { .. } => Response::Status(Box::new(status.clone())),
            Request::Uplinks => Response::Uplinks { uplinks: status.uplinks.clone() },
            Request::Host => Response::Host(host.clone()),
            _ => Response::done(),
        })
    }

    /// The arguments are split at spaces. The socket is always named, so no real daemon is ever found.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ctcpctl"));
        command.args(arguments.split_whitespace()).current_dir(&self.folder);
        command.env("CTCP_SOCKET", self.path("sock")).env_remove("CLICOLOR_FORCE");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.folder);
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Run {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.success()).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(self, code: i32, cause: &str) {
        assert!(self.code == code && self.stderr.contains(cause), "{self:?}");
    }
}
