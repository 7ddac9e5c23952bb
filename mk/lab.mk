# nal-lab. It runs the nal-agent, nal-controller and nalctl that lie beside it.

TARGETS += $(BUILD)/bin/nal-lab

$(BUILD)/bin/nal-lab: $(BUILD)/obj/netns-lab/main.o $(BUILD)/obj/cacheagent/rules/helper_copy.o \
		$(call archives,netns-lab controller common lookup)
	$(LINK)

# `make demo DEMO='--seconds 600'` leaves more time to look around.
.PHONY: demo
demo:
	@tools/install-packages build $(if $(findstring --network,$(DEMO))$(findstring --conditions,$(DEMO)),demo)
	@$(MAKE) -s $(IN_PARALLEL) all
	@$(BUILD)/bin/nal-lab demo $(DEMO)
