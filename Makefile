# `make` builds into build/bin and build/lib. `make SANITIZE=1` builds the same programs under
# ASan and UBSan into build/sanitize, and `make SANITIZE=thread` under ThreadSanitizer into build/tsan.
# Each file in mk/ adds the rules of one part.

VERSION := 0.2.0

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:

include mk/compile.mk
include $(sort $(filter-out mk/compile.mk,$(wildcard mk/*.mk)))

.PHONY: all clean
all: $(TARGETS)

clean:
	rm -rf --one-file-system build
