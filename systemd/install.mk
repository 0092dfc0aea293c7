# `make install` and `make uninstall`. Neither overwrites or removes a cell file, a key or a log.
PREFIX ?= /usr/local
DESTDIR ?=
# The distribution's `uhd` works only with the distribution's Python and numpy.
SYSTEM_PYTHON ?= /usr/bin/python3

CONFIG := $(if $(filter /usr /usr/local,$(PREFIX:/=)),,$(PREFIX))/etc/pncb
ENVIRONMENT := $(PREFIX)/lib/pncb
STAGED := $(DESTDIR)$(PREFIX)
UNITS := $(patsubst systemd/%,%,$(wildcard systemd/*.service systemd/*.target systemd/*.d/*.conf))
# A command, and the module that it runs.
PROGRAMS := pncb:pncb pncb-basestation:basestation pncb-relayd:relayd pncb-ue:ue
SOURCES := LICENSE README.md pyproject.toml setup.py basestation c_kernels common pncb relayd ue
NUMPY_PIN := try: import numpy; print("numpy==" + numpy.__version__)\nexcept ImportError: pass
# pip, in the environment $(1). Only numpy stays the system's: its other packages may be years old,
# and slow.
install-beside-uhd = printf '$(NUMPY_PIN)' | $(SYSTEM_PYTHON) -I - > "$(1)/pins" && \
	"$(1)/bin/python" -I -m pip install $(PIP_QUIETLY) --constraint "$(1)/pins" \
	--upgrade --upgrade-strategy eager

ifneq ($(filter install% uninstall,$(MAKECMDGOALS)),)
ifneq ($(words $(PREFIX)) $(words $(filter /%,$(PREFIX))),1 1)
$(error PREFIX must be an absolute path without spaces)
endif
endif

.PHONY: install install-environment install-files uninstall

install: install-environment install-files
	@echo "Installed. The cell file is $(CONFIG)/cell.toml; docs/lab.md has the next steps."

# The build works on a copy, so that root leaves nothing in the clone. It comes first, so that
# a failure there leaves an earlier installation as it was.
install-environment:
	@echo "Building $(ENVIRONMENT) on $(SYSTEM_PYTHON); this takes a few minutes."
	@set -e; umask 022; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	mkdir "$$work/source"; tar -c --exclude='*.so' $(SOURCES) | tar -x -C "$$work/source"; \
	export PYTHONNOUSERSITE=1 PIP_DISABLE_PIP_VERSION_CHECK=1; unset PYTHONPATH; \
	$(SYSTEM_PYTHON) -m venv "$$work/builder"; \
	"$$work/builder/bin/pip" wheel --quiet --no-deps --wheel-dir "$$work" "$$work/source"; \
	$(SYSTEM_PYTHON) -m venv --clear --system-site-packages "$(DESTDIR)$(ENVIRONMENT)"; \
	$(call install-beside-uhd,$(DESTDIR)$(ENVIRONMENT)) "$$work"/pncb-*.whl

# -I keeps a user's own numpy out of the commands.
install-files:
	@set -e; umask 022; mkdir -p "$(STAGED)/bin" "$(STAGED)/lib/systemd/system/pncb-.service.d"; \
	for program in $(PROGRAMS); do \
		file="$(STAGED)/bin/$${program%:*}"; rm -f "$$file"; \
		printf '#!/bin/sh\nexec %s -I -m %s "$$@"\n' \
			"$(ENVIRONMENT)/bin/python" "$${program#*:}" > "$$file"; \
		chmod 755 "$$file"; \
	done; \
	for unit in $(UNITS); do \
		sed 's|/etc/pncb/|$(CONFIG)/|g; s|=/usr/local/bin/|=$(PREFIX)/bin/|' "systemd/$$unit" \
			> "$(STAGED)/lib/systemd/system/$$unit"; \
	done
	@install -D -m 644 systemd/pncb.sysusers "$(STAGED)/lib/sysusers.d/pncb.conf"
	@file="$(DESTDIR)$(CONFIG)/cell.toml"; \
	test -e "$$file" || test -L "$$file" || install -D -m 644 examples/virtual.toml "$$file"

uninstall:
	rm -rf "$(DESTDIR)$(ENVIRONMENT)"
	for program in $(PROGRAMS); do rm -f "$(STAGED)/bin/$${program%:*}"; done
	for unit in $(UNITS); do rm -f "$(STAGED)/lib/systemd/system/$$unit"; done
	rm -f "$(STAGED)/lib/sysusers.d/pncb.conf"
	rmdir "$(STAGED)/lib/systemd/system/pncb-.service.d" 2>/dev/null || true
