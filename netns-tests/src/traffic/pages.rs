//! Web pages: a document, and then what it refers to, on fresh connections.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use ctcp_sim::Load;

use super::Route;
use super::transfer::{receive, send};
use crate::PATIENCE;

impl Route {
    /// Loads one page, as [`Load::PAGE`] describes it, and returns how long that took.
    #[track_caller]
    pub fn load_page(&self) -> Duration {
        let start = Instant::now();
        for sizes in Load::PAGE {
            thread::scope(|scope| {
                for &bytes in sizes {
                    scope.spawn(move || self.from.expect("load a page", self.request(bytes)));
                }
            });
        }
        start.elapsed()
    }

    /// Unlike a plain download it begins with a request, which also makes up for a lost end of the handshake.
    fn request(&self, bytes: u64) -> io::Result<()> {
        let (listener, dialler) = (self.socket(&self.to)?, self.socket(&self.from)?);
        listener.bind(&SocketAddr::new(self.address, 0).into())?;
        listener.listen(8)?;
        dialler.connect_timeout(&listener.local_addr()?, PATIENCE)?;
        let mut client = TcpStream::from(dialler);
        client.write_all(b"?")?;
        let mut server = TcpStream::from(listener.accept()?.0);
        server.read_exact(&mut [0])?;
        let sending = thread::spawn(move || send(server, bytes));
        // A browser knows the length, and does not wait for the close.
        let received = receive(client.take(bytes), &mut 0)?;
        let sent = sending.join().expect("the sender does not panic")?;
        assert_eq!(received.as_ref(), sent.as_ref(), "a part of the page has the wrong hash");
        Ok(())
    }
}
