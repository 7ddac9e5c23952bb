# The package's units under a real systemd, in a container. That needs root, a download and a kernel
# that lets systemd-nspawn boot, so `make test` leaves it out.

.PHONY: test-systemd

test-systemd:
	@tools/install-packages build test test-systemd
	@NAL_ROOTS=$(call shell_word,$(abspath $(ROOTS))) $(PYTHON) -m pytest --timeout 900 \
		tests/ops/check_systemd.py
