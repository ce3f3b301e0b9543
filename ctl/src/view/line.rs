//! A line of styled text. All that reaches the terminal passes through here, and stays text.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Plain,
    Strong,
    Faint,
    Good,
    Warning,
    Bad,
    Accent,
}

impl Style {
    /// The SGR parameter. Only the basic colours are used, which follow the terminal's theme.
    fn code(self) -> Option<u8> {
        match self {
            Style::Plain => None,
            Style::Strong => Some(1),
            Style::Faint => Some(2),
            Style::Bad => Some(31),
            Style::Good => Some(32),
            Style::Warning => Some(33),
            Style::Accent => Some(36),
        }
    }
}

/// `text` with whatever could steer a terminal, or turn the text around, spelled out as an escape.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown
}

#[derive(Clone, Debug, Default)]
pub struct Line(Vec<(Style, String)>);

impl Line {
    pub fn styled(style: Style, text: impl AsRef<str>) -> Line {
        Line::default().with(style, text)
    }

    pub fn with(mut self, style: Style, text: impl AsRef<str>) -> Line {
        let text = printable(text.as_ref());
        match self.0.last_mut() {
            Some((last, so_far)) if *last == style => so_far.push_str(&text),
            _ => self.0.push((style, text)),
        }
        self
    }

    pub fn plain(self, text: impl AsRef<str>) -> Line {
        self.with(Style::Plain, text)
    }

    pub fn then(mut self, rest: Line) -> Line {
        self.0.extend(rest.0);
        self
    }

    pub fn indented(self) -> Line {
        Line::from("  ").then(self)
    }

    #[cfg(test)]
    pub fn spans(&self) -> impl Iterator<Item = (Style, &str)> {
        self.0.iter().map(|(style, text)| (*style, text.as_str()))
    }

    pub fn width(&self) -> usize {
        self.0.iter().map(|(_, text)| text.width()).sum()
    }

    pub fn cut_to(mut self, width: usize) -> Line {
        let mut used = 0;
        for (_, text) in &mut self.0 {
            text.retain(|c| {
                used += c.width().unwrap_or(0);
                used <= width
            });
        }
        self
    }

    pub fn render(&self, colour: bool) -> String {
        let span = |(style, text): &(Style, String)| match style.code().filter(|_| colour && !text.is_empty())
        {
            Some(code) => format!("\x1b[{code}m{text}\x1b[0m"),
            None => text.clone(),
        };
        self.0.iter().map(span).collect::<String>().trim_end().to_owned()
    }
}

impl From<&str> for Line {
    fn from(text: &str) -> Line {
        Line::styled(Style::Plain, text)
    }
}

impl From<String> for Line {
    fn from(text: String) -> Line {
        Line::styled(Style::Plain, text)
    }
}
