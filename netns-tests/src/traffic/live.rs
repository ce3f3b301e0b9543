//! Live video over UDP, from the host that dials: each frame leaves at once, whatever became of the last.

use std::collections::HashSet;
use std::net::UdpSocket;
use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use ctcp_sim::report::Lateness;
use ctcp_sim::{Live, Rng};

use super::{Route, noise};

/// Each datagram begins with the number of its frame, and its own within that.
const HEADER: usize = 8;

impl Route {
    /// Sends video until the end of `measured`, in seconds, and counts the frames of that span.
    /// A frame is late unless all of it arrived, intact, by its deadline.
    #[track_caller]
    pub fn live_video(&self, live: Live, measured: Range<f64>) -> Lateness {
        let [sender, receiver] =
            self.from.expect(&format!("send video to {}", self.address), self.udp_pair());
        let frame_at = |second: f64| (second * f64::from(Live::FRAMES_PER_SECOND)) as usize;
        let sizes: Vec<usize> = live.frames(Rng::new(0)).take(frame_at(measured.end)).collect();
        let start = Instant::now();
        let sent_at = |frame: u32| start + Duration::from_secs(frame.into()) / Live::FRAMES_PER_SECOND;
        let in_time = thread::scope(|scope| {
            let listening =
                scope.spawn(|| listen(&receiver, sizes.len(), |frame| sent_at(frame) + live.deadline));
            for (frame, &size) in (0..).zip(&sizes) {
                thread::sleep(sent_at(frame).saturating_duration_since(Instant::now()));
                // A packet that cannot even leave is a lost packet.
                (0..size as u32).for_each(|piece| _ = sender.send(&datagram(frame, piece)));
            }
            listening.join().expect("the listener does not panic")
        });
        let counted = sizes.iter().zip(in_time).skip(frame_at(measured.start));
        let late = counted.clone().filter(|(size, pieces)| pieces.len() < **size).count();
        Lateness { sent: counted.count() as u64, late: late as u64 }
    }
}

fn datagram(frame: u32, piece: u32) -> Vec<u8> {
    [&frame.to_be_bytes(), &piece.to_be_bytes(), noise((frame + piece).into(), Live::DATAGRAM - HEADER)]
        .concat()
}

/// For each frame, the pieces that came in time.
fn listen(socket: &UdpSocket, frames: usize, deadline: impl Fn(u32) -> Instant) -> Vec<HashSet<u32>> {
    let mut in_time = vec![HashSet::new(); frames];
    let mut buffer = [0; Live::DATAGRAM];
    while Instant::now() < deadline(frames as u32) {
        let Ok(Live::DATAGRAM) = socket.recv(&mut buffer) else { continue };
        let [frame, piece] = [0, 1].map(|word| u32::from_be_bytes(buffer.as_chunks().0[word]));
        assert!(buffer[..] == datagram(frame, piece), "a packet of the video was damaged");
        if Instant::now() <= deadline(frame) {
            in_time[frame as usize].insert(piece);
        }
    }
    in_time
}
