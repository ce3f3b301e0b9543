# Included by the Makefile at the top. docs/install.md describes the targets and their variables.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system

TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
CROSS := $(if $(ARCH),$(filter-out $(shell dpkg --print-architecture),$(ARCH)))
BINARIES ?= $(TARGET_DIR)$(if $(CROSS),/cross/$(CROSS))/release
DEB_DIR ?= $(TARGET_DIR)/debian
DEB_VERSION ?= $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)

PROGRAMS := ctcpd ctcpctl
SCRIPTS := ctcp-workers ctcp-balancer
UNITS := ctcpd@.service ctcp-balancer@.service
DOCDIR := $(DATADIR)/doc/ctcp

# Binaries named by the caller are taken as they are. So are those of `make && sudo make install`,
# where root seldom has cargo, and would leave files of its own in the checkout.
PREBUILT := $(or $(filter-out file,$(origin BINARIES)),$(and $(SUDO_USER),$(wildcard $(BINARIES)/ctcpd)))
BUILD := $(if $(PREBUILT),,$(if $(CROSS),cross,all))

.PHONY: cross install uninstall deb test-systemd packaging-tools

cross:
	sh packaging/cross/cargo $(CROSS) build --release --locked --bin ctcpd --bin ctcpctl -p ctcpd -p ctcpctl

install: $(BUILD)
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(PROGRAMS:%="$(BINARIES)/%") $(SCRIPTS:%=packaging/scale/%)
	install -D -m 644 -t "$(DESTDIR)$(UNITDIR)" packaging/*.service packaging/scale/*.service
	sed -i 's|^\(Exec[A-Za-z]*=\)|\1$(BINDIR)/|' $(UNITS:%="$(DESTDIR)$(UNITDIR)/%")
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/man/man5" packaging/man/*.5
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/man/man8" packaging/man/*.8
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/bash-completion/completions" packaging/completions/*.bash
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/fish/vendor_completions.d" packaging/completions/*.fish
	install -D -m 644 -t "$(DESTDIR)$(DATADIR)/zsh/site-functions" packaging/completions/_*
	install -D -m 644 -t "$(DESTDIR)$(DOCDIR)" LICENSE-MIT LICENSE-APACHE docs/*.md
	install -D -m 644 -t "$(DESTDIR)$(DOCDIR)/examples" packaging/examples/*.toml

uninstall:
	$(if $(DESTDIR),,test "$$(id -u)" != 0 || PATH="$(BINDIR):$$PATH:/usr/sbin" sh packaging/debian/prerm remove)
	rm -f $(PROGRAMS:%="$(DESTDIR)$(BINDIR)/%") $(SCRIPTS:%="$(DESTDIR)$(BINDIR)/%")
	rm -f $(UNITS:%="$(DESTDIR)$(UNITDIR)/%")
	rm -f $(patsubst packaging/man/%,"$(DESTDIR)$(DATADIR)/man/man5/%",$(wildcard packaging/man/*.5))
	rm -f $(patsubst packaging/man/%,"$(DESTDIR)$(DATADIR)/man/man8/%",$(wildcard packaging/man/*.8))
	rm -f $(PROGRAMS:%="$(DESTDIR)$(DATADIR)/bash-completion/completions/%.bash")
	rm -f $(PROGRAMS:%="$(DESTDIR)$(DATADIR)/fish/vendor_completions.d/%.fish")
	rm -f $(PROGRAMS:%="$(DESTDIR)$(DATADIR)/zsh/site-functions/_%")
	rm -rf "$(DESTDIR)$(DOCDIR)"

deb: $(BUILD)
	@$(NEED) dpkg-deb dpkg-shlibdeps
	rm -rf "$(DEB_DIR)/root"
	$(MAKE) --no-print-directory install BINARIES="$(BINARIES)" PREFIX=/usr DESTDIR="$(DEB_DIR)/root"
	sh packaging/debian/pack.sh "$(DEB_DIR)/root" "$(DEB_VERSION)" "$(DEB_DIR)" $(CROSS)

# As root. It downloads a small Debian system once, so it is no part of `make test`.
test-systemd: deb
	@$(NEED) ip mmdebstrap setpriv
	sh packaging/systemd-test/run "$(TARGET_DIR)/systemd-test" "$(DEB_DIR)"/ctcp_$(DEB_VERSION)_*.deb $(ARGS)

test: packaging-tools

packaging-tools:
	@$(NEED) dpkg-deb dpkg-shlibdeps setpriv systemd-analyze tmux
