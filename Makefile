# make                 build ctcpd and ctcpctl in target/release
# make demo            race a download through ctcp0 against the same download without it
# make test            run every test
# make lint            check formatting, clippy and the shell scripts
# make bench           measure links and applications, for docs/              ARGS="laptop --via ctcp"
# make bench-unshaped  measure top speed, added delay, wake-ups and memory    ARGS="goodput"
# make soak            20 minutes of random faults and restarts               ARGS="--minutes 5"
# make fuzz            fuzz the parsers and the session                       ARGS="60"
# make papers          repeat the papers' experiments, for docs/profiles.md    ARGS="tcpnc"

CARGO ?= cargo
# The namespace tests mostly wait, so more of them run at once than there are processors.
TEST_THREADS ?= 6

NEED := sh netns-tests/need.sh
LAB := $(CARGO) run --release --locked --quiet --bin lab --

.PHONY: all demo test lint bench bench-unshaped soak fuzz papers lab lab-tools help

all:
	@$(NEED) $(CARGO) cc
	$(CARGO) build --release --locked --workspace --bin ctcpd --bin ctcpctl

demo: lab
	@$(LAB) demo

test: lab-tools
	$(CARGO) build --locked --workspace --bin ctcpd --bin ctcpctl
	RUST_TEST_THREADS=$(TEST_THREADS) $(CARGO) test --locked --workspace --no-fail-fast

lint:
	@$(NEED) $(CARGO) cc git shellcheck
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	git grep -lzE '^#!/(usr/)?bin/(env )?(ba)?sh' -- ':!*.rs' ':!*.md' | xargs -0 shellcheck

# A run of some rows or contenders, or with other settings, leaves docs/ alone.
bench: lab
	@$(NEED) gtlsclient gtlsserver openssl
	@$(LAB) bench $(or $(ARGS),--charts docs --update docs/performance.md)

bench-unshaped: lab
	@$(LAB) unshaped $(or $(ARGS),--update docs/performance.md)

soak: lab
	@$(LAB) soak $(ARGS)

fuzz:
	sh daemon/fuzz/run $(ARGS)

# A run of some experiments leaves the page alone.
papers:
	@$(NEED) $(CARGO) cc
	@$(CARGO) run --release --locked --quiet --bin ctcp-sim -- papers $(or $(ARGS),--update docs/profiles.md)

lab: lab-tools
	$(CARGO) build --release --locked --workspace --bin ctcpd --bin ctcpctl --bin lab

lab-tools:
	@$(NEED) $(CARGO) cc ip nft ping ethtool

help:
	@sed -n '/^$$/q; s/^# //p' Makefile

-include packaging/install.mk
