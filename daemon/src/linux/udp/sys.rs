//! `sendmsg` and `recvmmsg` with the control messages that the tunnel needs, and no allocation.
#![allow(unsafe_code)]

use std::io;
use std::mem::{size_of, zeroed};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsRawFd, BorrowedFd};

use libc::c_int;
use nix::errno::Errno;
use nix::sys::socket::{SockaddrLike, SockaddrStorage};

/// The most messages for one `recvmmsg`.
const SLOTS: usize = 8;

/// The most that GRO hands over at once.
const SLOT_BYTES: usize = 1 << 16;

/// Room for packet info, a segment size and a traffic class, aligned for `cmsghdr`.
type Control = [usize; 128 / size_of::<usize>()];

pub fn set_option(fd: BorrowedFd<'_>, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    set_option_bytes(fd, level, name, &value.to_ne_bytes())
}

pub fn set_option_bytes(fd: BorrowedFd<'_>, level: c_int, name: c_int, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads at most the stated length, which is that of `value`.
    Errno::result(unsafe {
        libc::setsockopt(fd.as_raw_fd(), level, name, value.as_ptr().cast(), value.len() as _)
    })?;
    Ok(())
}

/// A number that no other network namespace has had since boot. Kernels before 5.14 have none.
pub fn namespace_cookie(fd: BorrowedFd<'_>) -> Option<u64> {
    let (mut cookie, mut len) = (0u64, size_of::<u64>() as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes, which is the size of `cookie`.
    let result = unsafe {
        libc::getsockopt(
            fd.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_NETNS_COOKIE,
            (&raw mut cookie).cast(),
            &mut len,
        )
    };
    (result == 0).then_some(cookie)
}

/// Lifts the soft limit on open files to the hard one.
pub fn raise_descriptor_limit() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each call reads or writes one rlimit, and `limit` outlives both.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: limit.rlim_max, ..limit });
        }
    }
}

/// How datagrams are to be sent.
#[derive(Clone, Copy)]
pub struct Envelope {
    pub remote: SocketAddr,
    pub local: Option<IpAddr>,
    /// The index of the interface to leave by, where the routing table must not choose; otherwise zero.
    /// It takes effect together with `local`.
    pub interface: u32,
    pub traffic_class: u8,
}

/// Sends one datagram, or with `stride`, has the kernel cut `bytes` into several.
pub fn send(fd: BorrowedFd<'_>, envelope: &Envelope, bytes: &[u8], stride: Option<u16>) -> Result<(), Errno> {
    let mut control = Ancillary { buffer: Control::default(), len: 0 };
    if let Some(stride) = stride {
        control.push(libc::SOL_UDP, libc::UDP_SEGMENT, stride);
    }
    match (c_int::from(envelope.traffic_class), envelope.remote) {
        (0, _) => {}
        (class, SocketAddr::V4(_)) => control.push(libc::SOL_IP, libc::IP_TOS, class),
        (class, SocketAddr::V6(_)) => control.push(libc::SOL_IPV6, libc::IPV6_TCLASS, class),
    }
    match envelope.local {
        None => {}
        Some(IpAddr::V4(local)) => {
            let local = libc::in_addr { s_addr: u32::from_ne_bytes(local.octets()) };
            let info = libc::in_pktinfo {
                ipi_ifindex: envelope.interface as _,
                ipi_spec_dst: local,
                ipi_addr: local,
            };
            control.push(libc::SOL_IP, libc::IP_PKTINFO, info);
        }
        Some(IpAddr::V6(local)) => {
            // IPv6 takes the interface as a mere hint unless it may choose the source address too.
            let local = if envelope.interface == 0 { local } else { Ipv6Addr::UNSPECIFIED };
            let local = libc::in6_addr { s6_addr: local.octets() };
            let info = libc::in6_pktinfo { ipi6_addr: local, ipi6_ifindex: envelope.interface as _ };
            control.push(libc::SOL_IPV6, libc::IPV6_PKTINFO, info);
        }
    }
    let remote = SockaddrStorage::from(envelope.remote);
    let mut data = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
    // SAFETY: msghdr is plain data, for which all zeros are valid.
    let mut message: libc::msghdr = unsafe { zeroed() };
    (message.msg_name, message.msg_namelen) = (remote.as_ptr().cast_mut().cast(), remote.len());
    (message.msg_iov, message.msg_iovlen) = (&raw mut data, 1);
    (message.msg_control, message.msg_controllen) = (control.buffer.as_mut_ptr().cast(), control.len as _);
    // SAFETY: each pointer in `message` is to a live value of the stated length, which the kernel only reads.
    Errno::result(unsafe { libc::sendmsg(fd.as_raw_fd(), &message, 0) }).map(drop)
}

struct Ancillary {
    buffer: Control,
    len: usize,
}

impl Ancillary {
    fn push<T: Copy>(&mut self, level: c_int, kind: c_int, value: T) {
        // SAFETY: the assertion keeps header and value inside `buffer`. `len` is a sum of CMSG_SPACE
        // results, so the header is aligned, and any bytes are a valid cmsghdr.
        unsafe {
            let space = libc::CMSG_SPACE(size_of::<T>() as _) as usize;
            assert!(self.len + space <= size_of::<Control>());
            let header = self.buffer.as_mut_ptr().byte_add(self.len).cast::<libc::cmsghdr>();
            ((*header).cmsg_level, (*header).cmsg_type) = (level, kind);
            (*header).cmsg_len = libc::CMSG_LEN(size_of::<T>() as _) as _;
            libc::CMSG_DATA(header).cast::<T>().write_unaligned(value);
            self.len += space;
        }
    }
}

/// One datagram, or several from one sender that GRO has joined.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub remote: SocketAddr,
    /// The address it was sent to, on sockets that ask for packet info.
    pub local: Option<IpAddr>,
    /// The size of each datagram, which is never zero; the last may be shorter.
    pub stride: usize,
    len: usize,
}

/// The buffers for receiving, which all sockets share.
pub struct Inbox {
    bytes: Vec<u8>,
    arrivals: [Option<Arrival>; SLOTS],
}

impl Inbox {
    pub fn new() -> Inbox {
        Inbox { bytes: vec![0; SLOTS * SLOT_BYTES], arrivals: [None; SLOTS] }
    }

    /// Replaces the contents with up to `most` messages from `fd`, and tells whether more may be waiting.
    pub fn fill(&mut self, fd: BorrowedFd<'_>, most: usize) -> bool {
        let most = most.clamp(1, SLOTS);
        // SAFETY: these are plain data, for which all zeros are valid.
        let (mut names, mut controls, mut data, mut messages): (
            [libc::sockaddr_in6; SLOTS],
            [Control; SLOTS],
            [libc::iovec; SLOTS],
            [libc::mmsghdr; SLOTS],
        ) = unsafe { zeroed() };
        let parts = names.iter_mut().zip(&mut controls).zip(&mut data).zip(self.bytes.chunks_mut(SLOT_BYTES));
        for (message, (((name, control), data), slot)) in messages.iter_mut().zip(parts) {
            *data = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            let header = &mut message.msg_hdr;
            (header.msg_namelen, header.msg_controllen) = (size_of_val(name) as _, size_of_val(control) as _);
            (header.msg_name, header.msg_control) = ((&raw mut *name).cast(), control.as_mut_ptr().cast());
            (header.msg_iov, header.msg_iovlen) = (data, 1);
        }
        // SAFETY: each pointer in `messages` is to a live, writable value of the stated length.
        let result = Errno::result(unsafe {
            libc::recvmmsg(fd.as_raw_fd(), messages.as_mut_ptr(), most as _, 0, std::ptr::null_mut())
        });
        self.arrivals = [None; SLOTS];
        let Ok(count) = result else { return result == Err(Errno::EINTR) };
        for (arrival, message) in self.arrivals.iter_mut().zip(&messages[..count as usize]) {
            // SAFETY: the kernel has just filled this message in, and what it points to is still alive.
            *arrival = unsafe { parse(message) };
        }
        count as usize == most
    }

    pub fn arrivals(&mut self) -> impl Iterator<Item = (Arrival, &mut [u8])> {
        let slots = self.arrivals.iter().zip(self.bytes.chunks_mut(SLOT_BYTES));
        slots.filter_map(|(arrival, slot)| arrival.map(|arrival| (arrival, &mut slot[..arrival.len])))
    }
}

/// # Safety
/// `message` is as `recvmmsg` left it, with its name and control buffers alive.
unsafe fn parse(message: &libc::mmsghdr) -> Option<Arrival> {
    let (header, len) = (&message.msg_hdr, message.msg_len as usize);
    // SAFETY: the kernel wrote an address of this length there.
    let name = unsafe { SockaddrStorage::from_raw(header.msg_name.cast(), Some(header.msg_namelen)) }?;
    let remote = match name.as_sockaddr_in() {
        Some(&remote) => SocketAddr::from(remote),
        None => SocketAddr::from(*name.as_sockaddr_in6()?),
    };
    let mut arrival = Arrival { remote, local: None, stride: len.max(1), len };
    // SAFETY: the CMSG functions stay within the control buffer, which has room for all that the socket
    // asked for, so no message is cut short; the level and type of each fix the type of its data.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(header);
        while let Some(control) = next.as_ref() {
            let data = libc::CMSG_DATA(next);
            match (control.cmsg_level, control.cmsg_type) {
                (libc::SOL_UDP, libc::UDP_GRO) => {
                    arrival.stride = data.cast::<c_int>().read_unaligned().max(1) as usize;
                }
                (libc::SOL_IP, libc::IP_PKTINFO) => {
                    let local = data.cast::<libc::in_pktinfo>().read_unaligned().ipi_spec_dst;
                    arrival.local = Some(Ipv4Addr::from(local.s_addr.to_ne_bytes()).into());
                }
                (libc::SOL_IPV6, libc::IPV6_PKTINFO) => {
                    let local = data.cast::<libc::in6_pktinfo>().read_unaligned().ipi6_addr;
                    arrival.local = Some(Ipv6Addr::from(local.s6_addr).into());
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(header, next);
        }
    }
    Some(arrival)
}
