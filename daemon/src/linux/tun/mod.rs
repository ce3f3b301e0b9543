//! The TUN device, with TCP segmentation and checksum offloads where the kernel grants them.
#![allow(unsafe_code)]

mod offload;
mod unreachable;

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::error::Error;
use crate::protocol::{MAX_PACKET, Packet};

pub use offload::{MAX_PIECES, Offloaded, VIRTIO_HEADER, unwrap};
pub use unreachable::Unreachables;

/// What [`Tun::read`] needs.
pub const READ_BUFFER: usize = VIRTIO_HEADER + MAX_PACKET;

const CLONE_DEVICE: &str = "/dev/net/tun";

pub struct Tun {
    file: File,
    /// Whether each packet has a virtio header in front.
    offload: bool,
    /// The rewritten headers of an offloaded packet.
    scratch: Vec<u8>,
}

impl Tun {
    pub fn open(name: &str, offload: bool) -> Result<Tun, Error> {
        let refusal = match offload.then(|| open_offloaded(name)) {
            Some(Ok(file)) => return Ok(Tun { file, offload: true, scratch: Vec::new() }),
            Some(Err(cause)) => Some(cause),
            None => None,
        };
        let file = open_plain(name).map_err(|cause| explain(name, &cause))?;
        if let Some(cause) = refusal {
            log::warn!("the kernel refuses offloads on {name} ({cause}), which costs speed above 1 Gbit/s");
        }
        Ok(Tun { file, offload: false, scratch: Vec::new() })
    }

    pub fn has_offload(&self) -> bool {
        self.offload
    }

    /// One packet; `None` for one that makes no sense. Fails with `WouldBlock` when none waits.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<Packet<'a>>> {
        let len = self.file.read(buffer)?;
        let frame = &mut buffer[..len];
        Ok(if self.offload { offload::unwrap(frame) } else { Some(Packet::plain(frame)) })
    }

    /// Fails if the packet is malformed or the device is down; either is one packet lost.
    pub fn write(&mut self, packet: Packet<'_>) -> io::Result<()> {
        let Tun { file, offload, scratch } = self;
        let mut write = |head: &[u8], rest: &[u8]| {
            file.write_vectored(&[IoSlice::new(head), IoSlice::new(rest)]).map(drop)
        };
        if packet.mss == 0 {
            return write(if *offload { &[0; VIRTIO_HEADER] } else { &[] }, packet.bytes);
        }
        let packet = Offloaded::parse(packet).ok_or(io::ErrorKind::InvalidData)?;
        if *offload { packet.write_whole(scratch, write) } else { packet.write_pieces(scratch, write) }
    }
}

impl AsRawFd for Tun {
    fn as_raw_fd(&self) -> RawFd {
        self.file.as_raw_fd()
    }
}

fn open_offloaded(name: &str) -> io::Result<File> {
    let file = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(CLONE_DEVICE)?;
    // SAFETY: ifreq is plain data, for which all zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as libc::c_short;
    // SAFETY: TUNSETIFF reads and writes one ifreq, and `request` outlives the call.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    set_offloads(&file, libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6)?;
    Ok(file)
}

fn open_plain(name: &str) -> io::Result<File> {
    let device = tun_tap::Iface::without_packet_info(name, tun_tap::Mode::Tun)?;
    // SAFETY: `device` keeps the descriptor open for as long as it is borrowed.
    let file = File::from(unsafe { BorrowedFd::borrow_raw(device.as_raw_fd()) }.try_clone_to_owned()?);
    fcntl(&file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    // A persistent device keeps the offloads of its last user. A kernel that refuses this has none.
    let _ = set_offloads(&file, 0);
    Ok(file)
}

fn set_offloads(file: &File, offloads: libc::c_uint) -> io::Result<()> {
    // SAFETY: TUNSETOFFLOAD takes its argument by value and touches no memory.
    Errno::result(unsafe {
        libc::ioctl(file.as_raw_fd(), libc::TUNSETOFFLOAD, libc::c_ulong::from(offloads))
    })?;
    Ok(())
}

fn explain(name: &str, cause: &io::Error) -> Error {
    let (cause, remedy) = match Errno::from_raw(cause.raw_os_error().unwrap_or(0)) {
        Errno::ENOENT | Errno::ENODEV | Errno::ENXIO | Errno::ENOTTY => (
            format!("{CLONE_DEVICE} is missing"),
            "run `modprobe tun`, or give the container the device (--device /dev/net/tun)",
        ),
        Errno::EACCES => (
            format!("permission denied on {CLONE_DEVICE}"),
            "run ctcpd as root, or with CAP_NET_ADMIN and access to that file",
        ),
        Errno::EPERM => {
            ("CAP_NET_ADMIN is missing".into(), "run ctcpd as root (sudo), or grant that capability")
        }
        Errno::EBUSY => (
            "it is in use, probably by a ctcpd that is already running".into(),
            "stop that one, or set another name in [interface]",
        ),
        Errno::EINVAL => {
            ("another kind of interface has that name".into(), "set another name in [interface]")
        }
        _ => (cause.to_string(), "check that the kernel has the tun driver"),
    };
    Error::cannot(format_args!("create {name}"), cause, remedy)
}
