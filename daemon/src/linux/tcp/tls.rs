//! The dialler's TLS, towards the web server of a `wss` fallback.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use crate::config::PeerAddress;

/// The authorities whose certificates are believed.
#[derive(Clone)]
pub struct Trust(Arc<ClientConfig>);

impl Trust {
    /// Those in `pem`, or else the system's, which are read from disk now.
    pub fn load(pem: Option<&str>) -> Trust {
        let (certificates, source) = match pem {
            Some(pem) => (CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().collect(), "fallback_ca"),
            None => (rustls_native_certs::load_native_certs().certs, "the system's store (ca-certificates)"),
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        if roots.is_empty() {
            log::warn!("{source} holds no usable certificate, so a wss fallback cannot connect");
        }
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but the tunnel's secrecy does not rest on TLS"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring has cipher suites for both versions")
            .with_root_certificates(roots)
            .with_no_client_auth();
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Trust(Arc::new(config))
    }
}

pub struct Tls {
    session: ClientConnection,
    /// Records that have yet to leave.
    records: Vec<u8>,
}

impl Tls {
    /// The certificate must be for the host that the user named, whatever address that has led to.
    pub fn new(trust: &Trust, host: &PeerAddress) -> io::Result<Tls> {
        let name = match host {
            PeerAddress::Ip(address) => address.ip().into(),
            PeerAddress::Name { host, .. } => ServerName::try_from(host.clone()).map_err(io::Error::other)?,
        };
        let mut session = ClientConnection::new(Arc::clone(&trust.0), name).map_err(io::Error::other)?;
        // The connection bounds its backlog as a whole.
        session.set_buffer_limit(None);
        Ok(Tls { session, records: Vec::new() })
    }

    pub fn backlog(&self) -> usize {
        self.records.len()
    }

    /// Empties `plaintext`, and returns what is to be written. The caller removes what it has dealt with.
    pub fn encrypt(&mut self, plaintext: &mut Vec<u8>) -> io::Result<&mut Vec<u8>> {
        self.session.writer().write_all(plaintext)?;
        plaintext.clear();
        while self.session.wants_write() {
            self.session.write_tls(&mut self.records)?;
        }
        Ok(&mut self.records)
    }

    pub fn decrypt(&mut self, mut records: &[u8], plaintext: &mut Vec<u8>) -> io::Result<()> {
        // After the server's close_notify, no more is taken.
        while !records.is_empty() && self.session.read_tls(&mut records)? > 0 {
            self.session.process_new_packets().map_err(io::Error::other)?;
            match self.session.reader().read_to_end(plaintext) {
                Err(cause) if cause.kind() != ErrorKind::WouldBlock => return Err(cause),
                _ => {}
            }
        }
        Ok(())
    }
}
