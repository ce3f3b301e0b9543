//! What the daemon needs of the machine.

use std::fs::OpenOptions;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::Command;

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

pub fn missing_programs(own: &Interface) -> Option<Finding> {
    let lacks_nft = (own.masquerade || own.kill_switch) && find("nft").is_none();
    lacks_nft.then(|| {
        Finding::new(Level::Problem, "programs", "masquerade and kill_switch need nft, which is missing")
            .remedy("install the package nftables")
    })
}

/// What `program` prints, if it is installed and succeeds.
pub fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(find(program)?).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

fn find(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let system = ["/usr/sbin", "/sbin"].map(PathBuf::from);
    std::env::split_paths(&path)
        .chain(system)
        .map(|directory| directory.join(program))
        .find(|file| file.is_file())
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
