//! The settings frame: all that one end has to tell the other, whole each time.

use super::{Frame, Malformed, Reader, Writer};
use crate::{Knob, MAX_PATHS, Mode, Setting, TcpMode};

/// The longest uplink name, in bytes: Linux's own limit.
const MAX_NAME: usize = 15;

/// The choice for TCP travels as a knob of this number, whose revision means nothing.
const TCP: u8 = 8;
const _: () = assert!(Knob::ALL.len() <= TCP as usize);

/// Room for every knob and every uplink.
const MAX_BODY: usize = 7 + (Knob::ALL.len() + 1) * 8 + MAX_PATHS * (4 + MAX_NAME);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Uplink {
    pub path: u8,
    pub mode: Mode,
    /// Whether it has a link, an address and a route.
    pub up: bool,
    pub name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Settings {
    /// Grows with each change, so that an overtaken frame is ignored.
    pub version: u32,
    /// Each knob that has ever been set, with the revision of its value.
    pub knobs: Vec<(Setting, u32)>,
    pub tcp: TcpMode,
    pub uplinks: Vec<Uplink>,
}

impl Settings {
    /// Knobs and values that only a later release knows are left out.
    pub(crate) fn read(body: &[u8]) -> Result<Settings, Malformed> {
        let mut input = Reader(body);
        let mut settings = Settings { version: input.varint()?, ..Settings::default() };
        for _ in 0..input.u8()? {
            let (knob, code, revision) = (input.u8()?, input.u16()?, input.varint()?);
            if knob == TCP {
                settings.tcp = TcpMode::ALL.get(usize::from(code)).copied().unwrap_or_default();
            }
            let setting = Knob::ALL.get(usize::from(knob)).and_then(|knob| Setting::from_code(*knob, code));
            settings.knobs.extend(setting.map(|setting| (setting, revision)));
        }
        for _ in 0..input.u8()? {
            let (path, mode, up, len) = (input.u8()?, input.u8()?, input.u8()? != 0, input.u8()?);
            if usize::from(path) >= MAX_PATHS || usize::from(len) > MAX_NAME {
                return Err(Malformed);
            }
            let mode = Mode::ALL.get(usize::from(mode)).copied().unwrap_or(Mode::Off);
            let name = input.bytes(len.into())?.iter().copied().map(printable).collect();
            settings.uplinks.push(Uplink { path, mode, up, name });
        }
        Ok(settings)
    }

    pub(crate) fn write(&self, out: &mut Writer) {
        let mut buffer = [0; MAX_BODY];
        let mut body = Writer::new(&mut buffer);
        body.varint(self.version);
        let tcp = (self.tcp != TcpMode::Auto).then_some((TCP, self.tcp as u16, 0));
        let knobs =
            self.knobs.iter().map(|(setting, revision)| (setting.knob() as u8, setting.code(), *revision));
        body.u8((self.knobs.len() + tcp.iter().len()) as u8);
        for (knob, code, revision) in knobs.chain(tcp) {
            body.u8(knob);
            body.u16(code);
            body.varint(revision);
        }
        body.u8(self.uplinks.len() as u8);
        for uplink in &self.uplinks {
            let name = &uplink.name.as_bytes()[..uplink.name.len().min(MAX_NAME)];
            body.bytes(&[uplink.path, uplink.mode as u8, uplink.up.into(), name.len() as u8]);
            body.bytes(name);
        }
        let len = body.written();
        Frame::Settings(&buffer[..len]).write(out);
    }
}

/// A peer's names end up in logs and terminals.
fn printable(byte: u8) -> char {
    if byte.is_ascii_graphic() { byte.into() } else { '?' }
}
