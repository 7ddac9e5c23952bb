# `make SANITIZE=thread` builds under ThreadSanitizer, into build/tsan. The tests need only the
# programs that have several threads; tests/lab/test_threads.py runs them.

.PHONY: tsan-programs
test-programs: tsan-programs

tsan-programs:
	@$(MAKE) --no-print-directory SANITIZE=thread BUILD=build/tsan \
		$(addprefix build/tsan/,bin/nal-agent tests/shift_test tests/worker_test \
		tests/helper_differential_test tests/hold_test tests/standby_link_test)
