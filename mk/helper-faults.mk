# The fault simulation of helpers, and its broken copies, which `broken` in faults.mk links with
# these parts from here on.

FAULTS_PARTS := $(BUILD)/obj/tests/faults/helpers/main.o $(call objects,tests/faults/helpers) \
	$(call archives,netns-lab cacheagent common lookup)

$(BUILD)/tests/faults-helpers: $(FAULTS_PARTS)
	$(LINK)

COPY_RULES := cacheagent/rules/helper_copy.c
LEASE_RULES := cacheagent/rules/helper_lease.c

$(eval $(call broken,deaf-helper,$(COPY_RULES),s/copy->state != COPY_AWAITED/value_follows/))
$(eval $(call broken,early-value,$(COPY_RULES),s/copy->unsettled > settled/false/))
$(eval $(call broken,old-ticket,$(COPY_RULES),s/ticket != copy->ticket/false/))
$(eval $(call broken,same-ticket,$(COPY_RULES),s/ticket = ++.tickets/ticket = copy->ticket ?: ++*tickets/))
$(eval $(call broken,old-copy,$(COPY_RULES),s/ && key->version <= heard//))
$(eval $(call broken,past-permit,$(LEASE_RULES),s/MIN(permit_until(permit). flush_ms)/flush_ms/))
$(eval $(call broken,no-margin,$(LEASE_RULES),s/time.now_ms - HELPER_MARGIN_MS;/time.now_ms + 5;/))
$(eval $(call broken,paused-helper,$(LEASE_RULES),s/ && time.wall_ms < lease->until.wall_ms//))
$(eval $(call broken,endless-wait,$(LEASE_RULES),s/grants->each.0..position : /0 : /))

test-programs: $(BUILD)/tests/faults-helpers $(FAULTS_BROKEN)
sanitized-programs: $(BUILD)/tests/faults-helpers
