//! The public paths and signatures of release 0.1, as its callers name them. The test is that this compiles.
//!
//! Reports such as `PeerStatus` gain fields, so callers build them from `Default`. The types that are built
//! or matched here are fixed.

#![expect(clippy::type_complexity, reason = "the signatures are spelled out on purpose")]

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use ctcpd::coding::{Decoder, Encoder, MAX_SEGMENT, MAX_SPAN, MAX_WINDOW, Outcome, Ready};
use ctcpd::config::{
    Config, ConfigError, DEFAULT_NAME, Document, Interface, KeyPolicy, Pattern, Peer, PeerAddress, Uplink,
    check_interface_name, read_text, redact,
};
use ctcpd::control::{
    ClientError, Host, Lookup, MAX_REQUEST, MAX_RESPONSE, Network, Request, Response, SOCKET_DIRECTORY,
    Status, UplinkState, UplinkStatus, ask, is_listening,
};
use ctcpd::linux::{Args, run};
use ctcpd::protocol::crypto::{Entropy, KeyError, Opener, PresharedKey, PrivateKey, PublicKey, Sealer, pair};
use ctcpd::protocol::session::{MIN_MEMORY, Role, Session, SessionEvent};
use ctcpd::protocol::status::{PathState, PathStatus, PeerState, PeerStatus, Traffic, TuningStatus};
use ctcpd::protocol::tuning::TuningError;
use ctcpd::protocol::{
    Dial, DropCounts, DropReason, Endpoint, Event, Knob, Limits, MAX_BATCH, MAX_DATAGRAM, MAX_PACKET,
    MAX_PATHS, Mode, Packet, PeerId, PeerSettings, Priority, Rate, Route, Setting, SocketId, Time, Transmit,
    Tuning,
};

type Deliver<'a> = &'a mut dyn FnMut(Packet<'_>);

// The daemon.
const _: fn(&Args) -> ExitCode = run;
const _: fn() -> clap::Command = <Args as clap::CommandFactory>::command;
const _: fn(PathBuf, bool) -> Args = |config, cleanup| Args { config, cleanup };

// The configuration.
const _: [&str; 2] = [DEFAULT_NAME, SOCKET_DIRECTORY];
const _: fn(&Path) -> Result<Config, ConfigError> = Config::load;
const _: fn(&Path, String) -> Document = Document::new;
const _: fn(&Path) -> Result<Document, ConfigError> = Document::read;
const _: fn(&Path, io::Empty) -> Result<Document, ConfigError> = Document::from_reader;
const _: fn(&Document, KeyPolicy) -> Result<Config, ConfigError> = Document::parse;
const _: fn(&mut Document, &str) = Document::append;
const _: fn(&mut Document, usize) -> Result<(), ConfigError> = Document::remove_peer;
const _: fn(&Document) -> Result<Vec<u8>, ConfigError> = |document| Ok(document.to_bytes()?.to_vec());
const _: fn(io::Stdin) -> io::Result<String> = |source| Ok(read_text(source)?.to_string());
const _: fn(&str) -> Result<String, String> = check_interface_name;
const _: fn(&str) -> String = redact;
const _: fn(&str) -> Result<Pattern, String> = str::parse;
const _: fn(&Pattern, &str) -> bool = Pattern::matches;
const _: fn(&PeerAddress) -> u16 = PeerAddress::port;
const _: fn(&Peer, Tuning) -> PeerSettings = Peer::settings;
const _: for<'a> fn(&'a [Uplink], &str) -> Option<&'a Uplink> = Uplink::find;
const _: fn(Config) -> (Interface, Vec<Peer>, Vec<Uplink>, Tuning, Vec<String>) =
    |config| (config.interface, config.peers, config.uplinks, config.tuning, config.warnings);

// The control socket.
const _: [usize; 2] = [MAX_REQUEST, MAX_RESPONSE];
const _: fn(&Path, &Request) -> Result<Response, ClientError> = ask;
const _: fn(&Path) -> bool = is_listening;
const _: fn(&[u8]) -> Result<Request, Response> = Request::from_line;
const _: fn(&Request) -> Vec<u8> = Request::to_line;
const _: fn(&Response) -> Vec<u8> = Response::to_line;
const _: fn() -> (Status, UplinkStatus, Host, PeerStatus, PathStatus, Traffic, TuningStatus) =
    Default::default;

// Keys.
const _: fn([u8; 32]) -> PrivateKey = PrivateKey::from_bytes;
const _: fn([u8; 32]) -> PresharedKey = PresharedKey::from_bytes;
const _: fn([u8; 32]) -> Entropy = Entropy::new;
const _: fn(&PrivateKey) -> PublicKey = PrivateKey::public;
const _: fn(&PublicKey) -> String = PublicKey::to_base64;
const _: fn(&str) -> Result<PrivateKey, KeyError> = str::parse;
const _: fn(&[u8; 32]) -> (Sealer, Opener) = pair;

// The endpoint.
const _: [usize; 5] = [MAX_BATCH, MAX_DATAGRAM, MAX_PACKET, MAX_PATHS, MIN_MEMORY];
const _: fn(PrivateKey, Limits, [u8; 32]) -> Endpoint = Endpoint::new;
const _: fn(&mut Endpoint, Limits) = Endpoint::set_limits;
const _: fn(&mut Endpoint, Time, PeerSettings) -> PeerId = Endpoint::set_peer;
const _: fn(&mut Endpoint, Time, PeerId) = Endpoint::remove_peer;
const _: fn(&mut Endpoint, Time, PeerId, &[Dial]) = Endpoint::set_dials;
const _: fn(&mut Endpoint, Time, PeerId, Setting) = Endpoint::tune;
const _: fn(&mut Endpoint, Time) = Endpoint::close;
const _: fn(&mut Endpoint, Time, Packet<'_>) = Endpoint::handle_packet;
const _: fn(&mut Endpoint, Time, Route, &mut [u8], Deliver<'_>) = Endpoint::handle_datagram;
const _: fn(&mut Endpoint, Time) = Endpoint::handle_timeout;
const _: fn(&mut Endpoint, Time, &mut [u8]) -> Option<Transmit> = Endpoint::poll_transmit;
const _: fn(&mut Endpoint) -> Option<Time> = Endpoint::poll_timeout;
const _: fn(&mut Endpoint) -> Option<Event> = Endpoint::poll_event;
const _: fn(&Endpoint, Time, PeerId) -> Option<PeerStatus> = Endpoint::peer_status;
const _: fn(&Endpoint) -> &DropCounts = Endpoint::drops;
const _: fn(&DropCounts, DropReason) -> u64 = DropCounts::get;
const _: fn(DropReason) -> &'static str = DropReason::name;

// A session by itself.
const _: fn(Time, Role, Tuning, usize, u64) -> Session = Session::new;
const _: fn(&mut Session, Time, &[Dial]) = Session::set_dials;
const _: fn(&mut Session, Time, Route, Duration) = Session::handshake_seen;
const _: fn(&mut Session, Time, Packet<'_>) = Session::handle_packet;
const _: fn(&Session, u8, u32) -> Result<u64, DropReason> = Session::packet_number;
const _: fn(&mut Session, Time, Route, u8, u64, &[u8], Deliver<'_>) = Session::handle_frames;
const _: fn(&mut Session, Time) = Session::handle_timeout;
const _: fn(&mut Session, Time, &Sealer, &mut [u8]) -> Option<Transmit> = Session::poll_transmit;
const _: fn(&Session) -> Option<Time> = Session::poll_timeout;
const _: fn(&mut Session) -> Option<SessionEvent> = Session::poll_event;
const _: fn(&Session) -> Option<Time> = Session::unanswered_since;
const _: fn(&Session, Time) -> PeerStatus = Session::status;

// Tuning and units.
const _: fn(&str, &str) -> Result<Setting, TuningError> = Setting::parse;
const _: fn(Setting) -> Option<&'static str> = Setting::warning;
const _: fn(&mut Tuning, Setting) = Tuning::set;
const _: fn(&Tuning, Knob) -> Setting = Tuning::get;
const _: fn(Knob) -> String = Knob::range;
const _: fn(u64) -> Time = Time::from_nanos;
const _: fn(f64) -> Rate = Rate::from_mbit;

// Coding.
const _: (usize, usize, u64) = (MAX_SEGMENT, MAX_SPAN, MAX_WINDOW);
const _: fn() -> (Encoder, Decoder) = || (Encoder::new(), Decoder::new());
const _: fn(&Encoder, Range<u64>, u16, &mut [u8]) -> usize = Encoder::write_symbol;
const _: fn(&mut Decoder, Range<u64>, u16, &[u8]) -> Outcome = Decoder::insert;
const _: fn(&mut Decoder) -> Option<Ready> = Decoder::pop_ready;

// Structs that callers build, with every field.
const _: fn(PeerSettings, Limits, Dial, Route, Transmit, Packet<'_>, Network, Lookup) =
    |PeerSettings { name: _, public_key: _, preshared_key: _, allowed_ips: _, tuning: _ },
     Limits { peer_memory: _, total_memory: _ },
     Dial { interface: _, mode: _, routes: _ },
     Route { socket: SocketId(_), local: _, remote: _ },
     Transmit { route: _, len: _, stride: _, priority: _ },
     Packet { bytes: _, mss: _ },
     Network { interface: _, address: _ },
     Lookup { peer: _, endpoint: _, addresses: _ }| {};

// Enums that callers match, with every variant.
const _: fn(Event, ClientError, Mode, Priority, PeerState, PathState, UplinkState) =
    |event, error, mode, priority, peer, path, uplink| {
        use PathState::{Active, Blocked, BlockedIn, BlockedOut, Down, Off, Probing, Silent, Standby};
        let (Event::Connected(_) | Event::Disconnected(_) | Event::Silent { .. } | Event::PathChanged { .. }) =
            event;
        let (ClientError::NotRunning(_)
        | ClientError::Io(..)
        | ClientError::Unintelligible(_)
        | ClientError::Refused(_)) = error;
        let (Mode::Bond | Mode::Overflow | Mode::Backup | Mode::Off) = mode;
        let (Priority::Normal | Priority::Low) = priority;
        let (PeerState::Waiting | PeerState::Connecting | PeerState::Connected) = peer;
        let (Probing | Active | Standby | Silent | Blocked | BlockedOut | BlockedIn | Down | Off) = path;
        let (UplinkState::Up | UplinkState::Down | UplinkState::Absent | UplinkState::Capped) = uplink;
    };
