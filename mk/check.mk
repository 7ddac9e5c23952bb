# `make test [TESTS='pytest arguments']` and `make lint [FILES=...]`. Each installs what it needs,
# and builds in a second make, which then finds those packages.

PYTHON ?= /usr/bin/python3
# Tests mostly wait for leases and polls, so two run on each core.
TEST_JOBS ?= $(shell n=$$(nproc); echo $$((n < 2 ? 2 : 4)))
IN_PARALLEL = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: test test-programs sanitized-programs lint run-linters tidy

# Other files in mk/ add what their tests need to these two.
test-programs: all unit-tests
sanitized-programs: unit-tests $(BUILD)/bin/nal-agent $(BUILD)/bin/nal-lab

test:
	@tools/install-packages build test
	@$(MAKE) $(IN_PARALLEL) test-programs
	@$(MAKE) $(IN_PARALLEL) SANITIZE=1 sanitized-programs
	@$(PYTHON) -m pytest -n $(TEST_JOBS) --dist loadfile --durations 10 $(TESTS)

lint:
	@tools/install-packages build lint
	@$(MAKE) --no-print-directory run-linters

# The analyzer's steps for one function. Its own default, 225000, takes three times as long.
LINT_STEPS ?= 30000

# A file that clang-tidy has passed is not checked again until it, a header or the checks change.
TIDY := build/tidy-$(LINT_STEPS)

$(TIDY)/%.passed: %.c .clang-tidy
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) -Ilookup -MM -MP -MT $@ -MF $(@:.passed=.d) $<
	@found=$$(clang-tidy --quiet $< -- $(SOURCE_FLAGS) -Ilookup -Xclang -analyzer-config \
		-Xclang max-nodes=$(LINT_STEPS) 2>&1) || { echo "$$found"; exit 1; }
	@touch $@

tidy: $(patsubst %.c,$(TIDY)/%.passed,$(filter %.c,$(FILES)))

ifneq ($(filter tidy,$(MAKECMDGOALS)),)
-include $(shell find $(TIDY) -name '*.d' 2>/dev/null)
endif

run-linters:
	@tools/lint $(FILES)
