# The agent for tests/log: the real one, on a disk that a test can make fail.

DISK_TRAPPED := pwritev fdatasync fsync unlinkat file_read

$(BUILD)/tests/bad-disk-agent: LDLIBS += $(foreach name,$(DISK_TRAPPED),-Wl,--wrap=$(name))
$(BUILD)/tests/bad-disk-agent: $(BUILD)/obj/cacheagent/main.o $(BUILD)/obj/tests/log/bad_disk.o \
		$(call archives,cacheagent common lookup)
	$(LINK)

sanitized-programs: $(BUILD)/tests/bad-disk-agent
