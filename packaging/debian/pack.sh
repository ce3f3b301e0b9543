#!/bin/sh
# Usage: pack.sh ROOT VERSION FOLDER [ARCH]
# Makes a Debian package in FOLDER of the tree that `make install PREFIX=/usr DESTDIR=ROOT` left.
# The package holds nothing under /etc or /var, so no upgrade, removal or purge touches a key.
set -eu
umask 022
here=$(cd "$(dirname "$0")" && pwd) version=$2 folder=$(cd "$3" && pwd)
cd "$1"
arch=${4:-$(dpkg --print-architecture)}
# The tools and libraries for another architecture go by this name.
cross=${4:+$(dpkg-architecture -a "$arch" -q DEB_HOST_GNU_TYPE 2>/dev/null)}

# Where Debian's policy differs from the plain install.
"${cross:+$cross-}strip" usr/bin/ctcpd usr/bin/ctcpctl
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
depends=$(DEB_HOST_ARCH=$arch dpkg-shlibdeps --ignore-missing-info ${cross:+"-l/usr/$cross/lib"} \
    -O "$PWD/usr/bin/ctcpd" "$PWD/usr/bin/ctcpctl")
rm -r debian
# The cross compiler's copies of the libraries have names that the target machine does not know.
depends=$(echo "$depends" | sed "s/-$arch-cross//g; s/:$arch//g")

cat >DEBIAN/control <<END
Package: ctcp
Version: $version
Architecture: $arch
Maintainer: ${DEBFULLNAME:-The CTCP authors} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk usr | cut -f1)
Depends: ${depends#shlibs:Depends=}
Recommends: nftables
Suggests: iproute2, iputils-ping, jq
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
