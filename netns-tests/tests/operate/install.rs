//! `make install`, `make deb` and the systemd unit.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use netns_tests::*;

use crate::setup::quick_start;

const UNIT: &str = include_str!("../../../packaging/ctcpd@.service");

/// A `make` that takes the binaries under test, and nothing from a `make` that may be running the tests.
fn make(arguments: &str) -> Command {
    let mut make = Command::new("make");
    make.arg("-C").arg(workspace()).args(arguments.split(' ')).env_remove("MAKEFLAGS").env_remove("DESTDIR");
    make.arg(format!("BINARIES={}", binary("ctcpd").parent().unwrap().display()));
    make
}

fn setting(name: &str) -> &'static str {
    UNIT.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).expect(name)
}

#[test]
fn make_install_gives_a_working_tunnel_and_a_unit_that_systemd_accepts() {
    let net = Network::new(1);
    for host in [&net.server, &net.client] {
        host.spawn(&mut make("install PREFIX=/run/prefix")).output().success();
    }
    let _daemons = quick_start(&net, "/run/prefix/bin/");

    let verdict =
        net.server.try_sh("systemd-analyze verify /run/prefix/lib/systemd/system/ctcpd@ctcp0.service");
    assert!(verdict.ok() && !verdict.stderr.contains("ctcpd"), "{verdict}");
    net.server.spawn(&mut make("uninstall PREFIX=/run/prefix")).output().success();
    assert_eq!(net.server.sh("find /run/prefix -type f"), "");
}

#[test]
fn the_package_gives_a_working_tunnel_and_leaves_keys_alone_on_upgrade_and_purge() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("deb-{}", std::process::id()));
    for version in [1, 2] {
        // On this machine, whose package database tells what the binaries depend on.
        let mut make = make(&format!("deb DEB_VERSION={version}"));
        make.arg(format!("DEB_DIR={}", folder.display())).env("DPKG_DEB_COMPRESSOR_TYPE", "none");
        let built = make.output().unwrap();
        assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    }
    let dpkg = "dpkg --root=/run/root --log=/run/dpkg.log --force-depends --force-script-chrootless";
    let install = |version| format!("{dpkg} --install '{}'/ctcp_{version}_*.deb", folder.display());
    let net = Network::new(1);
    for host in [&net.server, &net.client] {
        host.sh(&format!("mkdir -p /run/root/var/lib/dpkg /run/root/etc/ctcp; {}", install(1)));
    }
    let _daemons = quick_start(&net, "/run/root/usr/bin/");

    net.server
        .sh("cp -p /etc/ctcp/ctcp0.toml /run/root/etc/ctcp; ctcpctl genkey >/run/root/etc/ctcp/ctcp0.key");
    let state = || net.server.sh("cd /run/root/etc/ctcp; stat -c '%n %a %i' *; cat *");
    let before = state();
    for step in [install(2), format!("{dpkg} --purge ctcp")] {
        net.server.sh(&step);
        assert_eq!(state(), before);
    }
    fs::remove_dir_all(folder).unwrap();
}

/// No service manager runs in the lab, so this plays its part: the unit's commands and capabilities, its
/// read-only file system, and the socket for notifications.
#[test]
fn the_daemon_serves_reloads_and_feeds_the_watchdog_within_the_limits_of_the_unit() {
    let net = Network::new(1);
    let (mut server, client) = Config::pair();
    net.server.write("/etc/ctcp/ctcp0.toml", server.interface("masquerade = true").to_string());
    let manager = net.server.enter(|| UnixDatagram::bind("/run/notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let expect = |news: &str| {
        let mut buffer = [0; 256];
        let heard = std::iter::repeat_with(|| {
            uninterrupted(|| manager.recv(&mut buffer)).map(|size| buffer[..size].to_vec()).expect(news)
        });
        assert!(heard.take(100).any(|message| String::from_utf8_lossy(&message).contains(news)), "{news}");
    };
    let capabilities = setting("CapabilityBoundingSet").to_lowercase().replace(' ', ",").replace("cap_", "+");
    let confined = |command: &str| {
        let script = format!(
            "for writable in /run/ctcp /var/lib/ctcp; do mkdir -p $writable; mount --bind $writable $writable; done
             for path in /etc /run /var/lib; do mount -o remount,bind,ro $path; done
             export NOTIFY_SOCKET=/run/notify WATCHDOG_USEC=400000 WATCHDOG_PID=$$
             exec setpriv --no-new-privs --bounding-set -all,{capabilities} {}",
            setting(command).replace("%i", "ctcp0")
        );
        net.server.spawn(Command::new("unshare").args(["--mount", "sh", "-ec", &script]))
    };

    let mut daemon = confined("ExecStart");
    expect("READY=1");
    expect("WATCHDOG=1");
    let _client = Daemon::start(&net.client, &client);
    Route::new(&net.client, &net.server, INSIDE_V4).wait_until_reachable();
    confined("ExecReload").output().success();
    expect("RELOADING=1");
    net.server.sh("ctcpctl doctor");
    assert!(daemon.stop(Signal::SIGTERM).success());
    assert_eq!(net.server.sh("nft list ruleset; ls /run/ctcp"), "");
}
