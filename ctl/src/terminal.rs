//! The terminal's size, and the full-screen mode of `top`.

use std::io::{self, IsTerminal};

use crossterm::cursor::{Hide, Show};
use crossterm::execute;
use crossterm::style::ResetColor;
use crossterm::terminal::{
    self, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen,
};

#[derive(Clone, Copy)]
pub struct Size {
    pub columns: usize,
    pub rows: usize,
}

/// The size of the terminal, if standard output is one that knows it.
pub fn size() -> Option<Size> {
    let size = io::stdout().is_terminal().then(terminal::window_size)?.ok()?;
    (size.columns > 0).then(|| Size { columns: size.columns.into(), rows: size.rows.into() })
}

/// While this lives, the screen is ours, and keys arrive one by one, without echo and without signals.
pub struct FullScreen(());

impl FullScreen {
    pub fn enter() -> io::Result<FullScreen> {
        terminal::enable_raw_mode()?;
        let screen = FullScreen(());
        execute!(io::stdout(), EnterAlternateScreen, Hide, DisableLineWrap)?;
        Ok(screen)
    }
}

impl Drop for FullScreen {
    fn drop(&mut self) {
        restore();
    }
}

/// Leaves full-screen mode, if it is on. A panic that aborts drops nothing, and calls this instead.
pub fn restore() {
    if terminal::is_raw_mode_enabled().unwrap_or(false) {
        let _ = terminal::disable_raw_mode();
        let _ = execute!(io::stdout(), ResetColor, EnableLineWrap, Show, LeaveAlternateScreen);
    }
}
