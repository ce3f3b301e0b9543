//! The terminal's size, and the full-screen mode of `top`.
#![allow(unsafe_code)]

use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::sync::Mutex;

/// Switches to the alternate screen, hides the cursor and stops lines from wrapping; and the reverse.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[0m\x1b[?7h\x1b[?25h\x1b[?1049l";

/// The modes to go back to. Static, so that a panic that aborts can restore them too.
static SAVED: Mutex<Option<libc::termios>> = Mutex::new(None);

#[derive(Clone, Copy)]
pub struct Size {
    pub columns: usize,
    pub rows: usize,
}

/// The size of standard output, if that is a terminal which knows it.
pub fn size() -> Option<Size> {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: TIOCGWINSZ writes one `winsize`, and `size` is one.
    let known = unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) } == 0;
    (known && size.ws_col > 0).then(|| Size { columns: size.ws_col.into(), rows: size.ws_row.into() })
}

/// While this lives, the screen is ours and keys arrive one by one, without echo.
pub struct FullScreen(());

impl FullScreen {
    pub fn enter() -> io::Result<FullScreen> {
        let mut modes = MaybeUninit::<libc::termios>::zeroed();
        // SAFETY: `tcgetattr` writes one `termios`, and `modes` has room for one.
        if unsafe { libc::tcgetattr(libc::STDIN_FILENO, modes.as_mut_ptr()) } != 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: a `termios` is all integers, and each was zeroed or has just been written.
        let mut modes = unsafe { modes.assume_init() };
        if let Ok(mut saved) = SAVED.lock() {
            *saved = Some(modes);
        }
        let screen = FullScreen(());
        modes.c_lflag &= !(libc::ICANON | libc::ECHO);
        (modes.c_cc[libc::VMIN], modes.c_cc[libc::VTIME]) = (1, 0);
        apply(&modes, ENTER)?;
        Ok(screen)
    }
}

impl Drop for FullScreen {
    fn drop(&mut self) {
        restore();
    }
}

/// Leaves full-screen mode, if it is on.
pub fn restore() {
    if let Some(modes) = SAVED.lock().ok().and_then(|mut saved| saved.take()) {
        let _ = apply(&modes, LEAVE);
    }
}

fn apply(modes: &libc::termios, sequence: &str) -> io::Result<()> {
    // SAFETY: `tcsetattr` only reads the `termios`, which the reference keeps valid.
    if unsafe { libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, modes) } != 0 {
        return Err(io::Error::last_os_error());
    }
    io::stdout().write_all(sequence.as_bytes())?;
    io::stdout().flush()
}
