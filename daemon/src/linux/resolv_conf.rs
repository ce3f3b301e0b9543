//! resolv.conf: reading it, and taking it over.
//!
//! A file that has been taken over holds its former self, as comments. So there is no backup to lose or to
//! go stale: it can be restored after a power cut, and one that a DHCP client has rewritten is left alone.

use std::ffi::OsStr;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::files;

pub const RESOLV_CONF: &str = "/etc/resolv.conf";

/// Where systemd-resolved lists the servers behind its stub.
pub const RESOLVED_UPSTREAMS: &str = "/run/systemd/resolve/resolv.conf";

/// The first line is this and the tunnel's name.
const HEADER: &str = "# ctcpd has taken this file over for ";
const ADVICE: &str = "# Stopping the tunnel, or `ctcpd --config FILE --cleanup`, puts back what is below.\n";

/// What the file was: each of its lines, and the target if it was a symbolic link.
const FORMER_LINE: &str = "#was# ";
const FORMER_LINK: &str = "#link# ";
const FORMERLY_ABSENT: &str = "#absent#\n";

/// Empty if it cannot be read.
pub fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// The name servers, in order.
pub fn parse(resolv_conf: &str) -> Vec<IpAddr> {
    let server = |line: &str| {
        let mut words = line.split([' ', '\t', '%']).filter(|word| !word.is_empty());
        words.next().filter(|word| *word == "nameserver")?;
        words.next()?.parse().ok()
    };
    resolv_conf.lines().filter_map(server).collect()
}

/// The same, and those from before it was taken over.
pub fn parse_with_former(resolv_conf: &str) -> Vec<IpAddr> {
    parse(&resolv_conf.replace(FORMER_LINE, ""))
}

pub fn is_taken_over(resolv_conf: &str) -> bool {
    resolv_conf.starts_with(HEADER)
}

/// Leaves `servers` as the only ones. Search domains and options stay.
pub fn take_over(path: &Path, tunnel: &str, servers: &[IpAddr]) -> io::Result<()> {
    restore(path, tunnel)?;
    let former = match fs::read(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
        former => former?,
    };
    if former.starts_with(HEADER.as_bytes()) {
        return Err(io::Error::other("another tunnel has it, as its first line says"));
    }
    let mut text = format!("{HEADER}{tunnel}\n").into_bytes();
    text.extend(servers.iter().flat_map(|server| format!("nameserver {server}\n").into_bytes()));
    for line in lines(&former)
        .filter(|line| ["search", "domain", "options"].iter().any(|key| line.starts_with(key.as_bytes())))
    {
        text.extend([line.trim_ascii_end(), b"\n"].concat());
    }
    text.extend(ADVICE.as_bytes());
    let link = fs::read_link(path).ok();
    let is_file = link.is_none() && path.exists();
    match link {
        Some(target) => text.extend([FORMER_LINK.as_bytes(), target.as_os_str().as_bytes(), b"\n"].concat()),
        None if !is_file => text.extend(FORMERLY_ABSENT.as_bytes()),
        None => {}
    }
    text.extend(lines(&former).flat_map(|line| [FORMER_LINE.as_bytes(), line].concat()));
    // A link's target is another program's, so the link itself gives way.
    if is_file { overwrite(path, &text) } else { files::write_atomically(path, &text, files::PUBLIC) }
}

/// Does nothing unless `tunnel` has taken the file over.
pub fn restore(path: &Path, tunnel: &str) -> io::Result<()> {
    let text = fs::read(path).unwrap_or_default();
    if !text.starts_with(format!("{HEADER}{tunnel}\n").as_bytes()) {
        return Ok(());
    }
    let marked = |mark: &'static str| lines(&text).filter_map(move |line| line.strip_prefix(mark.as_bytes()));
    if let Some(target) = marked(FORMER_LINK).next() {
        files::link_atomically(path, Path::new(OsStr::from_bytes(target.trim_ascii_end())))
    } else if marked(FORMERLY_ABSENT).next().is_some() {
        fs::remove_file(path)
    } else {
        overwrite(path, &marked(FORMER_LINE).collect::<Vec<_>>().concat())
    }
}

pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|byte| *byte == b'\n')
}

/// In place, since the file is a mount point in containers, and so that it keeps its owner, mode and label.
/// It is cut only afterwards, so it is never empty.
pub fn overwrite(path: &Path, text: &[u8]) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    file.write_all(text)?;
    file.set_len(text.len() as u64)?;
    file.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linux::files::tests::in_folder;

    fn ips<const N: usize>(addresses: [&str; N]) -> [IpAddr; N] {
        addresses.map(|address| address.parse().unwrap())
    }

    #[test]
    fn only_nameserver_lines_count_and_a_scope_is_dropped() {
        let text = "# nameserver 192.0.2.9\nsearch lan\nnameserver\t192.0.2.1 # home\r\nnameserver fe80::1%wlan0\nnameserver";
        assert_eq!(parse(text), ips(["192.0.2.1", "fe80::1"]));
    }

    #[test]
    fn a_file_comes_back_byte_for_byte_and_only_for_the_tunnel_that_took_it() {
        in_folder("resolv-file", |folder| {
            let path = &folder.join("resolv.conf");
            let former = b"# caf\xe9\r\n#link# no\n\nnameserver 192.0.2.1\nsearch lan";
            fs::write(path, former).unwrap();
            for servers in [ips(["10.77.0.1"]), ips(["fd77::1"])] {
                take_over(path, "ctcp0", &servers).unwrap();
                assert_eq!(parse(&read(path)), servers);
            }
            assert!(read(path).contains("\nsearch lan\n"));
            assert_eq!(parse_with_former(&read(path)), ips(["fd77::1", "192.0.2.1"]));
            assert!(take_over(path, "ctcp", &ips(["10.78.0.1"])).is_err());
            restore(path, "ctcp0").unwrap();
            assert_eq!(fs::read(path).unwrap(), former);
        });
    }

    #[test]
    fn a_link_comes_back_and_a_missing_file_goes_again() {
        in_folder("resolv-link", |folder| {
            let path = &folder.join("resolv.conf");
            let round_trip =
                || take_over(path, "ctcp0", &ips(["10.77.0.1"])).and_then(|()| restore(path, "ctcp0"));
            round_trip().unwrap();
            assert!(path.symlink_metadata().is_err());
            std::os::unix::fs::symlink("theirs", path).unwrap();
            fs::write(folder.join("theirs"), "nameserver 192.0.2.1\n").unwrap();
            round_trip().unwrap();
            assert_eq!(
                (fs::read_link(path).unwrap(), &*read(path)),
                ("theirs".into(), "nameserver 192.0.2.1\n")
            );
        });
    }
}
