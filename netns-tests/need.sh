#!/bin/sh
# Usage: need.sh COMMAND...
# Makes sure that the commands exist. As root on Debian or Ubuntu it installs those that are missing;
# anywhere else it names them.
set -eu
PATH=$PATH:/usr/sbin:/sbin

packages='' missing=''
for command; do
    command -v "$command" >/dev/null && continue
    case $command in
    *cargo)
        echo "cargo is missing. Install Rust, for instance from https://rustup.rs" >&2
        exit 1
        ;;
    aarch64-linux-gnu-gcc) package="gcc-aarch64-linux-gnu libc6-dev-arm64-cross" ;;
    arm-linux-gnueabihf-gcc) package="gcc-arm-linux-gnueabihf libc6-dev-armhf-cross" ;;
    cc) package=build-essential ;;
    dpkg-deb) package=dpkg ;;
    dpkg-shlibdeps) package=dpkg-dev ;;
    gtlsclient) package=ngtcp2-client ;;
    gtlsserver) package=ngtcp2-server ;;
    ip) package=iproute2 ;;
    nft) package=nftables ;;
    nginx) package=nginx-light ;;
    ping) package=iputils-ping ;;
    qemu-*) package=qemu-user ;;
    setpriv) package=util-linux ;;
    systemd-analyze) package=systemd ;;
    *) package=$command ;;
    esac
    missing="$missing $command" packages="$packages $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing$packages" >&2
    apt-get update -qq
    # shellcheck disable=SC2086 # Each package is a word.
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages
    # The tests start their own nginx. The package's would serve a page to the whole network.
    case $packages in *nginx*) systemctl disable --now nginx 2>/dev/null || true ;; esac
else
    echo "These commands are missing:$missing" >&2
    echo "On Debian or Ubuntu: sudo apt-get install$packages" >&2
    exit 1
fi
