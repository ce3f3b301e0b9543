//! Keeps keys out of messages, wherever in a file or a command they were pasted.

/// The characters of a key before its final `=`.
const KEY_DIGITS: usize = 43;

/// A run of this many digits in both cases may be a piece of a key.
const SUSPECT_DIGITS: usize = 16;

/// Enough of a value to recognise it by.
const MOST_QUOTED: usize = 60;

fn is_digit(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '+' || c == '/'
}

fn has_both_cases(run: &str) -> bool {
    run.contains(|c: char| c.is_ascii_uppercase()) && run.contains(|c: char| c.is_ascii_lowercase())
}

/// Whether `piece`, a run of base64 digits and the character after it, is a whole key.
fn is_key(piece: &str) -> bool {
    let run = piece.trim_end_matches(|c| !is_digit(c));
    // Without its `=`, only the exact length tells a key from a long path.
    (run.len() >= KEY_DIGITS && piece.ends_with('=')) || (run.len() == KEY_DIGITS && is_scrambled(run))
}

/// Whether capitals are as common as they are in random base64, and never are in a path.
fn is_scrambled(run: &str) -> bool {
    run.bytes().filter(u8::is_ascii_uppercase).count() > run.len() / 6
}

pub(super) fn holds_key(text: &str) -> bool {
    text.split_inclusive(|c| !is_digit(c)).any(is_key)
}

/// `text` with everything that has the form of a key taken out.
pub fn redact(text: &str) -> String {
    let pieces = text.split_inclusive(|c| !is_digit(c));
    pieces
        .flat_map(|piece| match is_key(piece) {
            true => ["(a key, not shown)", piece.trim_start_matches(is_digit).trim_start_matches('=')],
            false => [piece, ""],
        })
        .collect()
}

/// A value from the file, fit for a message: quoted, escaped, short, and not even part of a key.
pub(super) fn quote(value: &str) -> String {
    let suspect = |run: &str| run.len() >= SUSPECT_DIGITS && has_both_cases(run);
    if holds_key(value) || value.split(|c| !is_digit(c)).any(suspect) {
        return "(not shown: it may be a key)".into();
    }
    let start: String = value.chars().take(MOST_QUOTED).collect();
    format!("{start:?}{}", if start.len() < value.len() { "..." } else { "" })
}
