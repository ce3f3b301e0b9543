//! What comes over a TCP connection: framed datagrams, an HTTP head, and WebSocket frames.

use ctcpd::linux::parsers::{Codec, UpgradeRequest};
use ctcpd::protocol::MAX_DATAGRAM;

const TOKEN: &[u8] = b"token";

fn dialler() -> Codec {
    Codec::upgrading(UpgradeRequest::new("example.org", "/", TOKEN, [0; 16]))
}

/// The datagrams in `input` up to its first fault, and whether there was one.
fn read(codec: &mut Codec, input: &[u8], piece: usize, token: Option<&[u8]>) -> (Vec<Vec<u8>>, bool) {
    let mut datagrams = Vec::new();
    let outcome = input.chunks(piece).try_for_each(|bytes| {
        codec.receive(bytes, |given| Some(given) == token)?;
        codec.take_datagrams(|datagram| datagrams.push(datagram.to_vec()))
    });
    (datagrams, outcome.is_err())
}

/// The first byte says in what pieces the rest arrives, at either end.
pub fn run(input: &[u8]) {
    let Some((&piece, input)) = input.split_first() else { return };
    let piece = usize::from(piece) + 1;
    for new in [Codec::accepting, dialler] {
        let (cut, faulty) = read(&mut new(), input, piece, Some(TOKEN));
        assert!(cut.iter().all(|datagram| (1..=MAX_DATAGRAM).contains(&datagram.len())));
        assert!(cut.concat().len() <= input.len());
        assert!(faulty || read(&mut new(), input, usize::MAX, Some(TOKEN)) == (cut, false));
    }
    let mut listener = Codec::accepting();
    read(&mut listener, input, piece, None);
    assert_eq!(listener.backlog(), 0, "a stranger gets an answer");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (mut client, mut server) = (dialler(), Codec::accepting());
    let request = client.output().clone();
    server.receive(&request, |_| true).unwrap();
    let (answer, stream) = (server.output().clone(), b"\x00\x03abc\x00\x01d");
    // A fragmented message with a ping inside it. A mask of zeros changes nothing.
    let frames = |mask: &[u8]| {
        let frame = |first: u8, payload: &[u8]| {
            [&[first, payload.len() as u8 | if mask.is_empty() { 0 } else { 0x80 }], mask, payload].concat()
        };
        [frame(0x02, &stream[..4]), frame(0x89, b"ping"), frame(0x80, &stream[4..])].concat()
    };
    [stream.to_vec(), [request, frames(&[0; 4])].concat(), [answer, frames(&[])].concat()]
        .map(|bytes| [vec![6], bytes].concat())
        .into()
}
