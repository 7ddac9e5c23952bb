# Each tests/fuzz/NAME_fuzz.c is one libFuzzer program, build/fuzz/bin/NAME, under ASan and UBSan.
# `make fuzzers` builds them; `make fuzz` runs each for FUZZ_SECONDS.

FUZZ_CC ?= clang
FUZZ_SECONDS ?= 60
FUZZ_BUILD := build/fuzz
FUZZERS := $(patsubst tests/fuzz/%_fuzz.c,$(FUZZ_BUILD)/bin/%,$(wildcard tests/fuzz/*_fuzz.c))

FUZZ_FLAGS := -O1 -gline-tables-only -pthread -fsanitize=address,undefined -fno-sanitize-recover=all
# Limits that a short input can reach.
FUZZ_LIMITS := -DSESSION_LINE_MAX=512 -DSESSION_OUTPUT_HIGH=256 -DSESSION_LOAN_MIN=64

# No target reaches these, so they are not built.
UNFUZZED := cacheagent/cluster/% cacheagent/engine/memcached/% cacheagent/reach/%
FUZZ_SOURCES := $(filter-out $(UNFUZZED),$(call sources,cacheagent common lookup)) \
	tests/unit/dialogue.c $(filter-out %_fuzz.c,$(wildcard tests/fuzz/*.c))

$(FUZZ_BUILD)/obj/%.o: %.c
	@echo "  CC  $< (fuzz)"
	@mkdir -p $(@D)
	@$(FUZZ_CC) $(SOURCE_FLAGS) $(FUZZ_LIMITS) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link \
		-MMD -MP -c -o $@ $<

$(FUZZ_BUILD)/obj/all.a: $(patsubst %.c,$(FUZZ_BUILD)/obj/%.o,$(FUZZ_SOURCES))
	@rm -f $@
	@$(AR) rcs $@ $^

$(FUZZERS): $(FUZZ_BUILD)/bin/%: $(FUZZ_BUILD)/obj/tests/fuzz/%_fuzz.o $(FUZZ_BUILD)/obj/all.a
	@echo "  LD  $@"
	@mkdir -p $(@D)
	@$(FUZZ_CC) $(FUZZ_FLAGS) -fsanitize=fuzzer -o $@ $^ -Wl,--as-needed $(PACKAGE_LIBS) $(LDLIBS)

.PHONY: fuzzers fuzz
fuzzers: $(FUZZERS)
test-programs: fuzzers

fuzz: fuzzers
	NAL_FUZZ_SECONDS=$(FUZZ_SECONDS) /usr/bin/python3 -m pytest -vv -s --timeout 0 tests/fuzz

-include $(shell find $(FUZZ_BUILD)/obj -name '*.d' 2>/dev/null)
