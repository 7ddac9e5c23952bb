# How C is compiled and linked. Every source folder becomes one archive, without its main.c files,
# so that programs and unit tests link the same objects.

ifeq ($(origin CC),default)
CC := gcc
endif

ifeq ($(SANITIZE),thread)
BUILD ?= build/tsan
CFLAGS ?= -O1 -g1
# Its instrumentation makes gcc warn falsely, and the other builds check the same code.
SANITIZERS := -fsanitize=thread -w
else ifdef SANITIZE
BUILD ?= build/sanitize
CFLAGS ?= -O1 -g1
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
else
BUILD ?= build
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2 -fstack-protector-strong
LDFLAGS ?= -Wl,-z,relro,-z,now
endif

PACKAGES := inih jansson libevent_core libevent_extra libevent_openssl libevent_pthreads \
	libmemcached libmnl libmurmurhash libnftnl libnl-route-3.0 liburing libxxhash libzstd openssl

# Asked for on first use, so that `make test` can install the packages first.
PACKAGE_CFLAGS = $(eval PACKAGE_CFLAGS := $$(shell pkg-config --cflags $(PACKAGES)))$(PACKAGE_CFLAGS)
PACKAGE_LIBS = $(eval PACKAGE_LIBS := $$(shell pkg-config --libs $(PACKAGES)))$(PACKAGE_LIBS)

WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
SOURCE_FLAGS = -std=c11 -D_GNU_SOURCE -DNAL_VERSION='"$(VERSION)"' -I. $(PACKAGE_CFLAGS)

# $(call sources,FOLDER) and $(call objects,FOLDER): everything in it but the main.c files.
sources = $(sort $(shell find $(1) -name '*.c' ! -name main.c 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(call sources,$(1)))
# $(call archives,FOLDER...)
archives = $(patsubst %,$(BUILD)/obj/%.a,$(1))

FOLDERS := netns-lab controller router cacheagent common lookup
$(foreach folder,$(FOLDERS),$(eval $(call archives,$(folder)): $(call objects,$(folder))))

define LINK
@echo "  LD  $@"
@mkdir -p $(@D)
@$(CC) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -pthread -o $@ $(filter %.o,$^) $(filter %.a,$^) \
	-Wl,--as-needed $(PACKAGE_LIBS) $(LDLIBS) -lm
endef

$(BUILD)/obj/%.o: %.c
	@echo "  CC  $<"
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) $(CPPFLAGS) $(WARNINGS) $(CFLAGS) $(OBJECT_FLAGS) $(SANITIZERS) \
		-pthread -MMD -MP -c -o $@ $<

$(BUILD)/obj/%.a:
	@mkdir -p $(@D)
	@rm -f $@
	@$(AR) rcs $@ $^

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
