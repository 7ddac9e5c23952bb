# Tests of tests/clients that are also run for their figures. `make test` runs them smaller.

MOVES ?= 1000
# As for `nal-lab up --network`, --route-delay and --conditions.
NETWORK ?= segment
ROUTE_DELAY ?= 0s
CONDITIONS ?= clients-on-nodes,firewall,source-guard
# In a cloud: running, killed, frozen or restarted, or a list that the client hosts take in turn.
ROUTERS ?= running
# A retransmission timeout takes at least 200 ms, so a run within this limit has had none.
SLOWEST_MS ?= 190

.PHONY: test-npm endurance bench-large-pool client-test-programs
client-test-programs:
	@tools/install-packages build test
	@$(MAKE) -s $(IN_PARALLEL) all

endurance: client-test-programs
	@NAL_ENDURANCE_MOVES=$(MOVES) NAL_ENDURANCE_CONDITIONS='$(CONDITIONS)' \
		NAL_ENDURANCE_NETWORK='$(NETWORK)' NAL_ENDURANCE_ROUTE_DELAY='$(ROUTE_DELAY)' \
		NAL_ENDURANCE_ROUTERS='$(ROUTERS)' \
		NAL_ENDURANCE_SLOWEST_MS='$(SLOWEST_MS)' $(PYTHON) -m pytest -s --timeout=0 \
		tests/clients/test_endurance.py

bench-large-pool: client-test-programs
	@NAL_FULL_SIZE=1 $(PYTHON) -m pytest -s tests/clients/test_large_pool.py

# Debian lacks these clients, so `make test` leaves them out.
test-npm: client-test-programs
	@command -v npm >/dev/null || tools/install-packages test-npm
	npm install --silent --ignore-scripts --prefix $(BUILD)/npm memjs@1.3.2 memcache-plus@0.3.1
	@$(PYTHON) -m pytest tests/clients/check_npm.py
