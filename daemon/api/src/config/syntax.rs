//! TOML syntax errors in plain words. The parser's own rendering quotes the line, which may hold a key.

use toml::Spanned;
use toml::de::DeTable;

use super::encoding::{Encoding, NOT_UNICODE};
use super::error::Flaw;

pub(super) fn parse(text: &str, encoding: Encoding) -> Result<Spanned<DeTable<'_>>, Flaw> {
    DeTable::parse(text).map_err(|error| {
        let at = error.span().map(|span| span.start.min(text.len()));
        let line = at.map_or("", |at| text.get(line_around(text, at)).unwrap_or(""));
        let message = error.message().replace('\n', ", ");
        Flaw { at, message: explain(line.trim_end_matches('\n'), &message, encoding) }
    })
}

/// The line that holds byte `at`, with its newline.
pub(super) fn line_around(text: &str, at: usize) -> std::ops::Range<usize> {
    let (before, after) = text.as_bytes().split_at(at);
    let start = before.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
    start..after.iter().position(|byte| *byte == b'\n').map_or(text.len(), |end| at + end + 1)
}

fn explain(line: &str, message: &str, encoding: Encoding) -> String {
    let code = line.split('#').next().unwrap_or("").trim_matches([' ', '\t']);
    let invisible = |c: &char| (c.is_whitespace() && !c.is_ascii()) || "\u{200b}\u{feff}".contains(*c);
    if !encoding.is_unicode() && !code.is_ascii() {
        NOT_UNICODE.into()
    } else if message.contains("duplicate key") {
        match code.starts_with('[') {
            true => "this section appears twice: merge the two (only [[peer]] and [[uplink]] repeat)".into(),
            false => {
                "this key is already set in its section: remove one, or add the missing [[peer]] line".into()
            }
        }
    } else if let Some(c) = code.chars().find(|c| invisible(c) || (c.is_control() && *c != '\t')) {
        format!("there is an invisible character (U+{:04X}) on this line: type the line again", u32::from(c))
    } else if code.contains(['“', '”', '„', '‘', '’']) {
        "this line has typographic quotes: use plain ones (\")".into()
    } else if code.starts_with(';') || code.starts_with("//") {
        "this is not valid TOML: comments begin with #".into()
    } else if code.split_once('=').is_some_and(|(_, value)| !value.is_empty()) && !code.contains(['"', '\''])
    {
        format!("this is not valid TOML ({message}): text goes in quotes, as in address = \"10.77.0.1/24\"")
    } else {
        format!("this is not valid TOML ({message}): a line is a [section], a key = \"value\" or a # comment")
    }
}
