#!/bin/sh
# Usage: pack.sh ROOT VERSION FOLDER
# Makes a Debian package in FOLDER of the tree that `make install PREFIX=/usr DESTDIR=ROOT` left.
# The package holds nothing under /etc or /var, so no upgrade, removal or purge touches a key.
set -eu
umask 022
here=$(cd "$(dirname "$0")" && pwd) version=$2 folder=$(cd "$3" && pwd)
cd "$1"

# Where Debian's policy differs from the plain install.
strip usr/bin/*
gzip -9n usr/share/man/man?/*
mv usr/share/zsh/site-functions usr/share/zsh/vendor-completions
{
    echo "CTCP may be used under the MIT licence below, or under the Apache License 2.0, which is in"
    echo "/usr/share/common-licenses/Apache-2.0."
    echo
    cat usr/share/doc/ctcp/LICENSE-MIT
} >usr/share/doc/ctcp/copyright
rm usr/share/doc/ctcp/LICENSE-*

# dpkg-shlibdeps runs only in something like a source package.
mkdir debian DEBIAN
: >debian/control
depends=$(dpkg-shlibdeps --ignore-missing-info -O "$PWD"/usr/bin/*)
rm -r debian

cat >DEBIAN/control <<END
Package: ctcp
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-The CTCP authors} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk usr | cut -f1)
Depends: ${depends#shlibs:Depends=}
Recommends: nftables
Section: net
Priority: optional
Description: network-coded multipath tunnel
 CTCP carries IP packets, encrypted and in network-coded blocks, over every
 uplink at once. It makes lossy links usable and several links one.
END
find usr -type f -exec md5sum {} + | sort -k2 >DEBIAN/md5sums
install -m 755 "$here/postinst" "$here/prerm" "$here/postrm" DEBIAN
find . -type d -exec chmod 755 {} +
dpkg-deb --root-owner-group --build . "$folder"
