//! What the daemon needs of the machine.

use std::fs::OpenOptions;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use ctcp_api::config::Interface;

use super::{Finding, Level};

pub fn tun_device(path: &Path) -> Finding {
    let shown = path.display();
    match OpenOptions::new().read(true).write(true).open(path).and_then(|device| device.metadata()) {
        Ok(device) if device.file_type().is_char_device() && !is_null(&device) => {
            Finding::new(Level::Ok, "tun", format!("the TUN device {shown} is there"))
        }
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Finding::new(Level::Problem, "tun", format!("this user may not open the TUN device {shown}"))
                .remedy("run as root; give a container the device with --device /dev/net/tun")
        }
        _ => Finding::new(Level::Problem, "tun", format!("there is no TUN device at {shown}"))
            .remedy("modprobe tun; give a container the device with --device /dev/net/tun"),
    }
}

/// Sandboxes hide a device by putting /dev/null in its place.
fn is_null(device: &std::fs::Metadata) -> bool {
    Path::new("/dev/null").metadata().is_ok_and(|null| null.rdev() == device.rdev())
}

pub fn missing_programs(own: &Interface) -> Vec<Finding> {
    let mut findings = Vec::new();
    if (own.masquerade || own.kill_switch) && !is_installed("nft") {
        let finding =
            Finding::new(Level::Problem, "programs", "masquerade and kill_switch need nft, which is missing");
        findings.push(finding.remedy("install the package nftables"));
    }
    if !own.dns.is_empty() && !is_installed("resolvectl") && !is_installed("resolvconf") {
        let finding =
            Finding::new(Level::Problem, "programs", "dns needs resolvectl or resolvconf; both are missing");
        findings.push(finding.remedy("install systemd-resolved or openresolv, or remove dns from the file"));
    }
    findings
}

fn is_installed(program: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let system = ["/usr/sbin", "/sbin"].map(PathBuf::from);
    std::env::split_paths(&path).chain(system).any(|directory| directory.join(program).is_file())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_or_masked_tun_device_is_named_with_its_remedy() {
        for path in ["/nowhere/tun", "/dev/null"] {
            let finding = tun_device(Path::new(path));
            assert!(
                finding.message.contains("no TUN device") && finding.remedy.unwrap().contains("modprobe")
            );
        }
    }
}
