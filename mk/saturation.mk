# `make saturation [SATURATION_SECONDS=600]`: counts the fences under full load, with lease = 500ms.

SATURATION_SECONDS ?= 600

.PHONY: saturation
saturation: client-test-programs
	@$(MAKE) -s $(BUILD)/bench/nal-bench
	@NAL_SATURATION_SECONDS=$(SATURATION_SECONDS) $(PYTHON) -m pytest -s --timeout=0 \
		tests/standbys/test_saturation.py
