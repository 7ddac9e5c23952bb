# The simulation of caches in clients, and copies of it with one line broken, as in faults.mk.

CACHE_FAULTS_PARTS := $(BUILD)/obj/tests/client_cache/simulation.o $(call archives,cacheagent lookup)

$(BUILD)/tests/faults-client-cache: $(CACHE_FAULTS_PARTS)
	$(LINK)

FRESHNESS := lookup/freshness.c
JOURNAL := cacheagent/rules/change_journal.c

$(eval $(call broken,cache-long-lease,$(FRESHNESS),s/< sessions->lease_ms/< sessions->lease_ms + 2/,CACHE_))
$(eval $(call broken,cache-no-term,$(FRESHNESS),s/>= standing->term_ms/>= NAL_SUBSCRIPTION_MS/,CACHE_))
$(eval $(call broken,cache-any-session,$(FRESHNESS),s/ || standing->serial != session->serial//,CACHE_))
$(eval $(call broken,cache-gap,$(FRESHNESS),s/grant.position < session->position/false/,CACHE_))
$(eval $(call broken,cache-skipped-notice,$(FRESHNESS),s/> standing->position/> standing->position + 1/,CACHE_))
$(eval $(call broken,cache-outlives-move,lookup/cache.c,s/standing.serial = 0/wanted = true/,CACHE_))
$(eval $(call broken,cache-overrun,$(JOURNAL),s/ && journal->position - position <= journal->capacity//,CACHE_))
$(eval $(call broken,cache-late-flush,$(JOURNAL),s/MIN(expires_ms. flush_ms)/expires_ms/,CACHE_))

test-programs: $(BUILD)/tests/faults-client-cache $(FAULTS_BROKEN)
sanitized-programs: $(BUILD)/tests/faults-client-cache
