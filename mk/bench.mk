# `make bench [BENCH='--memcached PATH --trace FILE ...']`; BENCH=--help lists the options.
# The peer is the memcached of Debian's MEMCACHED_RELEASE, or with MEMCACHED_RELEASE= the installed one.

MEMCACHED_RELEASE ?= testing
PEER := $(if $(MEMCACHED_RELEASE),build/memcached/$(MEMCACHED_RELEASE)/memcached)
BENCH_PEER := $(if $(findstring --memcached,$(BENCH))$(findstring --help,$(BENCH)),,$(PEER))

build/memcached/%/memcached:
	@tools/install-packages bench
	@tools/fetch-memcached $* $(@D)

.PHONY: memcached
memcached: $(PEER)

BENCH_TOOL := $(BUILD)/bench/nal-bench

$(BENCH_TOOL): $(BUILD)/obj/netns-lab/bench/nal-bench/main.o \
		$(call archives,netns-lab common lookup)
	$(LINK)

.PHONY: bench
test-programs: $(BENCH_TOOL)

bench: $(BENCH_PEER)
	@tools/install-packages build bench
	@$(MAKE) $(IN_PARALLEL) all $(BENCH_TOOL)
	@PYTHONPATH=netns-lab $(PYTHON) -B -m bench --build $(BUILD) \
		$(if $(BENCH_PEER),--memcached $(BENCH_PEER)) $(BENCH)
