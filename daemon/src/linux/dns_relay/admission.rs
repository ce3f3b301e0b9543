//! The bounds on queries in progress.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Each holds a thread and a socket or two. At 20 ms a query, this serves over ten thousand a second.
const MAX_IN_PROGRESS: usize = 256;

/// Enough for a browser that opens a page of many hosts, and it leaves room for the other clients.
const MAX_PER_CLIENT: usize = 64;

/// Holds one datagram and a few small frames.
const STACK_BYTES: usize = 128 << 10;

/// The client of each query in progress.
#[derive(Clone, Default)]
pub struct Admission(Arc<Mutex<Vec<IpAddr>>>);

struct Permit {
    admission: Admission,
    client: IpAddr,
}

impl Admission {
    /// Runs `job` on a thread of its own, or drops it for want of room. A client asks again.
    pub fn spawn(&self, client: IpAddr, job: impl FnOnce() + Send + 'static) {
        if let Some(permit) = self.admit(client) {
            let _ = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
                job();
                drop(permit);
            });
        }
    }

    fn admit(&self, client: IpAddr) -> Option<Permit> {
        let mut clients = self.clients();
        let own = clients.iter().filter(|other| **other == client).count();
        (clients.len() < MAX_IN_PROGRESS && own < MAX_PER_CLIENT).then(|| {
            clients.push(client);
            Permit { admission: self.clone(), client }
        })
    }

    fn clients(&self) -> MutexGuard<'_, Vec<IpAddr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut clients = self.admission.clients();
        if let Some(at) = clients.iter().position(|client| *client == self.client) {
            clients.swap_remove(at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_client_cannot_take_all_the_room_and_a_finished_query_gives_it_back() {
        let admission = Admission::default();
        let fill =
            |host| std::iter::from_fn(|| admission.admit([10, 77, 0, host].into())).collect::<Vec<_>>();
        let mut held: Vec<_> = (2..8).map(fill).collect();
        assert_eq!(held.iter().map(Vec::len).collect::<Vec<_>>(), [64, 64, 64, 64, 0, 0]);
        held[0].pop();
        assert_eq!(fill(9).len(), 1);
    }
}
