# What gives agents their orders in tests/helpers, in place of a controller.

$(BUILD)/tests/agent-call: $(BUILD)/obj/tests/helpers/agent_call.o $(call archives,common lookup)
	$(LINK)

test-programs: $(BUILD)/tests/agent-call
