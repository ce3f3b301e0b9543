//! An HTTP/3 download between ngtcp2's own client and server, with this machine's default socket buffers.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;

use super::{CHUNK, Route, noise};
use crate::{Process, Signal, eventually};

const PORT: u16 = 4433;
const FOLDER: &str = "/run/http3";
/// The client's flow control is wide enough never to be the limit, as a browser's is.
const FLOW_CONTROL: &str = "--max-data=32M --max-stream-data-bidi-local=32M";

/// A running server with one file. It needs `gtlsserver` and `openssl`, and its client `gtlsclient`.
pub struct Http3Site {
    route: Route,
    _server: Process,
}

pub struct Http3Download {
    client: Process,
    saved: PathBuf,
}

impl Route {
    /// Serves a file of `bytes` at the route's end, with the route's congestion controller.
    #[track_caller]
    pub fn http3_site(&self, bytes: u64) -> Http3Site {
        self.to.sh(&format!(
            "mkdir -p {FOLDER}/site; cd {FOLDER}
             openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=site \
                 -keyout key.pem -out cert.pem"
        ));
        let file = File::create(self.to.path(format!("{FOLDER}/site/file")));
        self.to.expect("write the site's file", file.and_then(|file| fill(file, bytes)));
        let (congestion, address) = (self.congestion, self.address);
        let server = self.to.spawn_sh(&format!(
            "cd {FOLDER}; exec gtlsserver -q --cc={congestion} -d site {address} {PORT} key.pem cert.pem"
        ));
        eventually("gtlsserver listens", || !self.to.sh(&format!("ss -Hlun sport = {PORT}")).is_empty());
        Http3Site { route: self.clone(), _server: server }
    }
}

impl Http3Site {
    #[track_caller]
    pub fn start_download(&self) -> Http3Download {
        let Route { from, address, .. } = &self.route;
        let client = from.spawn_sh(&format!(
            "mkdir -p {FOLDER}; cd {FOLDER}; rm -f file
             exec gtlsclient -q --exit-on-all-streams-close --download=. {FLOW_CONTROL} \
                 {address} {PORT} https://site/file"
        ));
        Http3Download { client, saved: from.path(format!("{FOLDER}/file")) }
    }
}

impl Http3Download {
    /// Bytes that have arrived.
    pub fn received(&self) -> u64 {
        fs::metadata(&self.saved).map_or(0, |file| file.len())
    }

    /// Stops the client, and checks every byte that it saved.
    #[track_caller]
    pub fn stop(mut self) {
        self.client.stop(Signal::SIGKILL);
        let mut file = File::open(&self.saved).expect("gtlsclient saves a file");
        let (mut offset, mut buffer) = (0, vec![0; CHUNK]);
        while let length @ 1.. = file.read(&mut buffer).expect("the saved file can be read") {
            assert!(buffer[..length] == *noise(offset, length), "the HTTP/3 download was damaged");
            offset += length as u64;
        }
    }
}

fn fill(mut file: File, bytes: u64) -> io::Result<()> {
    let chunk = |offset| noise(offset, (bytes - offset).min(CHUNK as u64) as usize);
    (0..bytes).step_by(CHUNK).try_for_each(|offset| file.write_all(chunk(offset)))
}
