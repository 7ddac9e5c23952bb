# `make install` and `make uninstall`, with PREFIX and DESTDIR, and `make deb`.
# Configs are in /etc/nal whatever the prefix; `nalctl init` writes them.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/nal
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d

PROGRAMS := nal-agent nal-controller nal-router nalctl nal-lab
UNITS := nal-agent.service nal-controller.service nal-router.service
LIBRARIES := libnal.a libnal.so.$(VERSION)
LIBRARY_LINKS = $(LIBNAL_SONAME) libnal.so
MANUAL := LICENSE $(wildcard docs/*.*)
EXAMPLES := $(wildcard packaging/examples/*) packaging/alerts.yml packaging/grafana.json \
	lookup/example/main.c

# $(call put,MODE,FOLDER,FILES) and $(call take,FOLDER,FILES). A folder may have blanks in its name.
put = install -d "$(DESTDIR)$(2)" && install -m $(1) $(3) "$(DESTDIR)$(2)"
take = rm -f $(foreach name,$(notdir $(2)),"$(DESTDIR)$(1)/$(name)")
# $(call fill_in,TEMPLATE,FILE)
fill_in = sed -e 's|@BINDIR@|$(BINDIR)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	-e 's|@DOCDIR@|$(DOCDIR)|; s|@VERSION@|$(VERSION)|' $(1) | \
	install -D -m 644 /dev/stdin "$(DESTDIR)$(2)"
man_folder = $(MANDIR)/man$(subst .,,$(suffix $(1)))
# Ends each command that a foreach makes.
define newline


endef

.PHONY: install uninstall deb
install: all
	@$(call put,755,$(BINDIR),$(PROGRAMS:%=$(BUILD)/bin/%))
	@$(call put,644,$(LIBDIR),$(LIBRARIES:%=$(BUILD)/lib/%))
	@cp -Pf $(LIBRARY_LINKS:%=$(BUILD)/lib/%) "$(DESTDIR)$(LIBDIR)"
	@$(call put,644,$(INCLUDEDIR),lookup/nal.h)
	@$(call fill_in,lookup/nal.pc.in,$(LIBDIR)/pkgconfig/nal.pc)
	$(foreach page,$(MAN_PAGES),@$(call fill_in,$(page),$(call man_folder,$(page))/$(notdir $(page)))$(newline))
	$(foreach name,$(PROGRAMS),@$(call fill_in,packaging/completion.bash,$(COMPLETIONDIR)/$(name))$(newline))
	$(foreach unit,$(UNITS),@$(call fill_in,packaging/systemd/$(unit),$(UNITDIR)/$(unit))$(newline))
	@$(call fill_in,packaging/systemd/sysusers.conf,$(SYSUSERSDIR)/nal.conf)
	@$(call put,644,$(DOCDIR),$(MANUAL))
	@$(call put,644,$(DOCDIR)/examples,$(EXAMPLES))
ifeq ($(DESTDIR),)
	@echo "Installed in $(PREFIX). To make the user nal and have libnal and the units found, run:"
	@echo "  sudo systemd-sysusers $(SYSUSERSDIR)/nal.conf && sudo ldconfig && sudo systemctl daemon-reload"
endif

uninstall:
	@$(call take,$(BINDIR),$(PROGRAMS))
	@$(call take,$(LIBDIR),$(LIBRARIES) $(LIBRARY_LINKS))
	@$(call take,$(LIBDIR)/pkgconfig,nal.pc)
	@$(call take,$(INCLUDEDIR),nal.h)
	$(foreach page,$(MAN_PAGES),@$(call take,$(call man_folder,$(page)),$(page))$(newline))
	@$(call take,$(COMPLETIONDIR),$(PROGRAMS))
	@$(call take,$(UNITDIR),$(UNITS))
	@$(call take,$(SYSUSERSDIR),nal.conf)
	@$(call take,$(DOCDIR),$(MANUAL))
	@$(call take,$(DOCDIR)/examples,$(EXAMPLES))
	@rmdir "$(DESTDIR)$(DOCDIR)/examples" "$(DESTDIR)$(DOCDIR)" 2>/dev/null || true

deb:
	@tools/install-packages build deb
	@rm -rf $(BUILD)/deb
	@umask 022 && $(MAKE) $(IN_PARALLEL) install DESTDIR=$(BUILD)/deb PREFIX=/usr \
		LIBDIR=/usr/lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH)
	@packaging/deb/pack $(BUILD)/deb $(VERSION) $(BUILD)
