//! Which of the kernel's congestion controllers a connection has, beneath the tunnel's own.
//!
//! Without loss Cubic leaves the rate to the tunnel, while BBR all but stops for 200 ms every 10 s, which a call
//! can hear. But at 1% of loss Cubic carries a quarter of what BBR does. So a connection starts with Cubic, and
//! changes once it meets loss. A kernel that lacks either keeps what it has.

use socket2::Socket;

/// More than the probes that one stall draws.
const LOSSY_RETRANSMISSIONS: u32 = 3;

/// Asking the kernel takes a system call, so it is done for one write in this many.
const WRITES_PER_CHECK: u32 = 16;

pub enum Congestion {
    Cubic { writes: u32 },
    Bbr,
}

impl Congestion {
    pub const INITIAL: Congestion = Congestion::Cubic { writes: 0 };

    pub fn start(socket: &Socket) {
        let _ = socket.set_tcp_congestion(b"cubic");
    }

    pub fn note_write(&mut self, socket: &Socket) {
        let Congestion::Cubic { writes } = self else { return };
        *writes = (*writes + 1) % WRITES_PER_CHECK;
        if *writes == 0
            && super::socket::info(socket)
                .is_some_and(|info| info.tcpi_total_retrans >= LOSSY_RETRANSMISSIONS)
        {
            let _ = socket.set_tcp_congestion(b"bbr");
            *self = Congestion::Bbr;
        }
    }
}
