//! Text as editors really save it, and the way back to the same bytes.

use std::io::{self, Read};

use zeroize::Zeroizing;

/// Room for some fifty thousand peers, and a quick end to a path such as /dev/zero.
const MAX_FILE: u64 = 16 << 20;

pub(super) const NOT_UNICODE: &str =
    "the file's encoding is unknown, so text beyond ASCII is unclear: save it as UTF-8";

const MARK: char = '\u{feff}';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Charset {
    Utf8,
    Utf16Le,
    Utf16Be,
    /// Some code page. Each byte is carried as the character of its number, which serves for comments.
    Unknown,
}

/// How a file was saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Encoding {
    charset: Charset,
    marked: bool,
    newline: &'static str,
}

impl Encoding {
    pub const PLAIN: Encoding = Encoding { charset: Charset::Utf8, marked: false, newline: "\n" };

    /// Whether characters beyond ASCII mean what their author meant.
    pub fn is_unicode(self) -> bool {
        self.charset != Charset::Unknown
    }

    /// The bytes for `text`, or `None` if this encoding cannot express it.
    pub fn encode(self, text: &str) -> Option<Zeroizing<Vec<u8>>> {
        let mut text = Zeroizing::new(text.replace('\n', self.newline));
        if self.marked {
            text.insert(0, MARK);
        }
        Some(Zeroizing::new(match self.charset {
            Charset::Utf8 => text.as_bytes().to_vec(),
            Charset::Utf16Le => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Charset::Utf16Be => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            Charset::Unknown => text.chars().map(|c| u8::try_from(c).ok()).collect::<Option<_>>()?,
        }))
    }
}

/// Reads a configuration or a key in UTF-8 or UTF-16, with or without a byte-order mark and with any
/// line ends, as plain text.
pub fn read_text(source: impl Read) -> io::Result<Zeroizing<String>> {
    read(source).map(|(text, _)| text)
}

pub(super) fn read(source: impl Read) -> io::Result<(Zeroizing<String>, Encoding)> {
    let invalid = |cause: &str| io::Error::new(io::ErrorKind::InvalidData, cause);
    let mut bytes = Zeroizing::new(Vec::new());
    if source.take(MAX_FILE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE {
        return Err(invalid(&format!("it is larger than {} MiB", MAX_FILE >> 20)));
    }
    let decoded = decode(&bytes).filter(|(text, _)| !text.contains('\0'));
    let (text, charset) =
        decoded.ok_or_else(|| invalid("it is not text in a known encoding: save it as UTF-8"))?;
    let newline = ["\r\n", "\n", "\r"].into_iter().find(|end| text.contains(end)).unwrap_or("\n");
    let encoding = Encoding { charset, marked: text.starts_with(MARK), newline };
    let text = Zeroizing::new(text.trim_start_matches(MARK).replace("\r\n", "\n"));
    Ok((Zeroizing::new(text.replace('\r', "\n")), encoding))
}

fn decode(bytes: &[u8]) -> Option<(Zeroizing<String>, Charset)> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks::<2>();
        let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok().filter(|_| odd.is_empty())
    };
    // TOML and base64 both begin with ASCII, so unmarked UTF-16 shows in the first two bytes.
    let (text, charset) = match (bytes, str::from_utf8(bytes)) {
        ([0xff, 0xfe, ..] | [1..=0x7f, 0, ..], _) => (utf16(u16::from_le_bytes)?, Charset::Utf16Le),
        ([0xfe, 0xff, ..] | [0, 1..=0x7f, ..], _) => (utf16(u16::from_be_bytes)?, Charset::Utf16Be),
        (_, Ok(text)) => (text.to_owned(), Charset::Utf8),
        (_, Err(_)) => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            (bytes.iter().copied().map(char::from).collect(), Charset::Unknown)
        }
    };
    Some((Zeroizing::new(text), charset))
}
