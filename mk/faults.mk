# The fault simulation, and copies of it in each of which one line of the product is broken.

FAULTS_PARTS := $(BUILD)/obj/tests/faults/main.o \
	$(filter-out $(call objects,tests/faults/helpers),$(call objects,tests/faults)) \
	$(call archives,controller cacheagent common lookup)

$(BUILD)/tests/faults: $(FAULTS_PARTS)
	$(LINK)

# $(call broken,NAME,SOURCE,SED SCRIPT[,PREFIX OF ITS PARTS]). Its object comes first, so the
# archive's is not linked.
define broken
FAULTS_BROKEN += $(BUILD)/tests/faults-$(1)
$(BUILD)/broken/$(1).c: $(2) mk/faults.mk
	@mkdir -p $$(@D)
	@sed '$(3)' $$< >$$@
	@! cmp -s $$< $$@ || { echo "mk/faults.mk: $(1) no longer matches $(2)"; exit 1; }
$(BUILD)/obj/$(BUILD)/broken/$(1).o: OBJECT_FLAGS += -Wno-error -w
$(BUILD)/tests/faults-$(1): $(BUILD)/obj/$(BUILD)/broken/$(1).o $($(4)FAULTS_PARTS)
	$$(LINK)
endef

$(eval $(call broken,short-wait,controller/core/fence.c,s/+ lease_ms + MARGIN/+ lease_ms * 3 \/ 4 + MARGIN/))
$(eval $(call broken,forgotten-vouch,cacheagent/rules/lease.c,s/->vouched_ms = now_ms/->vouched_ms = 0/))
$(eval $(call broken,no-quorum,controller/core/view.c,s/return 2 \* count >= /return count || 2 * count >= /))
$(eval $(call broken,no-mandate,controller/core/grants.c,s/cluster->now >= cluster->mandate_until/false/))
$(eval $(call broken,long-grant,controller/core/grants.c,s/\* 49 \/ 50/* 50/))
$(eval $(call broken,blind-vouch,cacheagent/rules/lease.c,s/ && member->incarnation == incarnation;/;/))
$(eval $(call broken,blind-resume,cacheagent/rules/owner.c,/OWNER_DO_ASK/s/BLOCK_SET_IN_DOUBT. OWNER_DO_ASK/BLOCK_SET_SERVING\x2c OWNER_DO_RESUME/))
$(eval $(call broken,blind-wake,cacheagent/rules/permit.c,s/challenged || suspended/challenged/))
$(eval $(call broken,old-confirmation,cacheagent/rules/lease.c,s/lease->since_ms = now_ms + 1;//))
$(eval $(call broken,no-relay,controller/core/claims.c,s/|| !claim->target_incarnation/|| claim->target_incarnation/))
$(eval $(call broken,deaf-link,controller/core/client_link.c,s/node->link = link;//))
$(eval $(call broken,fence-last-link,controller/core/client_link.c,s/targets_link_is_up(targets_best_rank(cluster))/true/))
$(eval $(call broken,revoked-promoted,cacheagent/rules/standby.c,s/copy->id.number > testimony->revoked/true/))
$(eval $(call broken,lone-witness,cacheagent/rules/witnesses.c,s/2 \* allowing > witnesses->count/allowing > 0/))
$(eval $(call broken,hasty-release,cacheagent/rules/witnesses.c,s/2 \* barring >= witnesses->count/true/))
$(eval $(call broken,copy-outlives-move,cacheagent/rules/owner.c,s/step->action == OWNER_DO_CUT && /false \&\& /))
$(eval $(call broken,no-controller-witness,cacheagent/rules/witnesses.c,s/controller->greeted == controller->granted/false/))
$(eval $(call broken,fenced-log,controller/core/restore.c,s/each->incarnation == incarnation/true/))
$(eval $(call broken,moved-log,controller/core/restore.c,s/ && !moved//))
$(eval $(call broken,no-restore-wait,controller/core/fence.c,s/!restore_awaits(cluster. node)/true/))
$(eval $(call broken,no-helper-wait,controller/core/fence.c,s/now + HELPER_LEASES_MS/now + HELPER_LEASES_MS \/ 2/))
$(eval $(call broken,lost-tail,cacheagent/rules/restore.c,s/durable || same_boot/true/))
$(eval $(call broken,older-controller,cacheagent/rules/standby.c,s/^    if (run)/    if (true)/))

# The simulation of helpers.
HELPER_FAULTS_PARTS := $(BUILD)/obj/tests/faults/helpers/main.o $(call objects,tests/faults/helpers) \
	$(call archives,netns-lab cacheagent common lookup)

$(BUILD)/tests/faults-helpers: $(HELPER_FAULTS_PARTS)
	$(LINK)

COPY_RULES := cacheagent/rules/helper_copy.c
LEASE_RULES := cacheagent/rules/helper_lease.c

$(eval $(call broken,deaf-helper,$(COPY_RULES),s/COPY_AWAITED : COPY_EMPTY/COPY_AWAITED : COPY_VALID/,HELPER_))
$(eval $(call broken,declined-value,$(COPY_RULES),s/copy->ticket = 0;//,HELPER_))
$(eval $(call broken,early-answer,$(COPY_RULES),s/unconfirmed & ~receiver/unconfirmed \& receiver/,HELPER_))
$(eval $(call broken,early-value,$(COPY_RULES),s/copy->unsettled > settled/false/,HELPER_))
$(eval $(call broken,old-ticket,$(COPY_RULES),s/ticket != copy->ticket/false/,HELPER_))
$(eval $(call broken,same-ticket,$(COPY_RULES),s/ticket = ++.tickets/ticket = copy->ticket ?: ++*tickets/,HELPER_))
$(eval $(call broken,old-copy,$(COPY_RULES),s/ && key->version <= heard//,HELPER_))
$(eval $(call broken,past-permit,$(LEASE_RULES),s/MIN(permit_until(permit). flush_ms)/flush_ms/,HELPER_))
$(eval $(call broken,no-margin,$(LEASE_RULES),s/time.now_ms - HELPER_MARGIN_MS;/time.now_ms + 5;/,HELPER_))
$(eval $(call broken,paused-helper,$(LEASE_RULES),s/ && time.wall_ms < lease->until.wall_ms//,HELPER_))
$(eval $(call broken,endless-wait,$(LEASE_RULES),s/grants->each.0..position : /0 : /,HELPER_))

test-programs: $(BUILD)/tests/faults-helpers $(BUILD)/tests/faults $(FAULTS_BROKEN)
sanitized-programs: $(BUILD)/tests/faults-helpers $(BUILD)/tests/faults
