# make                 build ctcpd and ctcpctl in target/release
# make demo            race a download through ctcp0 against the same download without it
# make test            run every test
# make test-arm        run the coding and protocol tests on an emulated ARM   ARCH=armhf
# make lint            check formatting, clippy and the shell scripts
# make bench           measure links and applications, for docs/              ARGS="laptop --via ctcp"
# make bench-unshaped  measure top speed, added delay, wake-ups and memory    ARGS="goodput"
# make bench-scale     measure peers and Gbit/s for each core of a server     ARGS="--runs 5"
# make soak            20 minutes of random faults and restarts               ARGS="--minutes 5"
# make fuzz            fuzz the parsers and the session                       ARGS="60"
# make papers          repeat the papers' experiments, for docs/profiles.md    ARGS="tcpnc"

CARGO ?= cargo
# The namespace tests mostly wait, so more of them run at once than there are processors.
TEST_THREADS ?= 6
# arm64 or armhf, for `deb` and `test-arm`. The environment's ARCH often means something else.
ARCH :=

NEED := sh netns-tests/need.sh
LAB := $(CARGO) run --release --locked --quiet --bin lab --

.PHONY: all demo test test-arm lint bench bench-unshaped bench-scale soak fuzz papers lab lab-tools help

all:
	@$(NEED) $(CARGO) cc
	$(CARGO) build --release --locked --workspace --bin ctcpd --bin ctcpctl

demo: lab
	@$(LAB) demo

test: lab-tools
	$(CARGO) build --locked --workspace --bin ctcpd --bin ctcpctl
	RUST_TEST_THREADS=$(TEST_THREADS) $(CARGO) test --locked --workspace --no-fail-fast

# The second run only shows what the first one tested.
test-arm: CROSS_TEST = sh packaging/cross/cargo $(or $(ARCH),arm64) test --locked -p ctcp-proto
test-arm:
	$(CROSS_TEST) --tests --no-fail-fast
	@$(CROSS_TEST) --quiet --test processor -- --nocapture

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

bench-scale: lab
	@$(LAB) scale $(or $(ARGS),--update docs/scaling.md)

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
	@$(NEED) $(CARGO) cc ip nft ping curl ethtool jq nginx openssl

help:
	@sed -n '/^$$/q; s/^# //p' Makefile

-include packaging/install.mk
