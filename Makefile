PYTHON ?= python3
JOBS ?= 2
VENV := .venv
BIN := $(VENV)/bin
# The USRP tests start their daemons in this second environment, on the Python that has `uhd`.
export PNCB_UHD_VENV ?= $(VENV)/uhd
KERNELS := setup.py $(shell find c_kernels/src -type f)
KERNEL_TESTS := $(wildcard tests/c_kernels tests/common/fec tests/common/phy)
# These start whole cells of processes, or a browser. `make test` leaves them to `make test-slow`.
SLOW_TESTS := tests/faults/test_demo.py tests/faults/test_processes.py \
	tests/pncb/compare/test_live.py tests/pncb/demo/test_cells.py tests/pncb/report/test_live.py \
	tests/pncb/scope/test_page.py tests/pncb/soak/test_soak.py tests/release/test_live.py
# The kernels' tests, on the build in the folder $(1).
test-kernels = $(BIN)/python -c \
	'import c_kernels, pytest; c_kernels.__path__.insert(0, "$(1)/c_kernels"); exit(pytest.main())' \
	-q --capture=sys $(KERNEL_TESTS)
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
PIP_QUIETLY := --quiet --disable-pip-version-check --no-warn-conflicts
# Python byte-compiles the few modules that it imports, where pip would do thousands.
PIP_INSTALL := PIP_COMPILE=0 $(BIN)/pip install $(PIP_QUIETLY)
LIST_REQUIREMENTS := import sys, tomllib; \
	project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	extras = [name for extra in sys.argv[1:] for name in project["optional-dependencies"][extra]]; \
	print(*project["dependencies"], *extras, sep="\n")

# The tests and the demo start many interpreters, which would each compile NumPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-uhd lint bench soak check-arm check-clang check-oldest sanitize clean dependencies kernels

demo: $(VENV)/built
	$(BIN)/pncb demo

test: $(VENV)/dev $(VENV)/built
	$(BIN)/pytest -n $(JOBS) -m 'not uhd' $(addprefix --ignore=,$(SLOW_TESTS))

test-slow: $(VENV)/dev $(VENV)/built
	PNCB_RELEASE_ALL=1 $(BIN)/pytest -n $(JOBS) -m 'not uhd' $(SLOW_TESTS)

test-uhd: $(VENV)/dev $(VENV)/built $(PNCB_UHD_VENV)/ready
	$(BIN)/pytest -n $(JOBS) -m uhd

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/built
	$(BIN)/pncb bench

check-arm: $(VENV)/dev $(VENV)/built
	$(BIN)/python -m pytest -q -p tests.arm.emulated $(KERNEL_TESTS)

# Some Pythons have a linker's flag among their compiler's, so this has one too.
check-clang: $(VENV)/dev
	CC=clang CFLAGS='-Werror -Qunused-arguments -Wl,-O1' $(BIN)/python setup.py -q \
		build_ext --force --build-lib build/clang --build-temp build/clang/objects
	$(call test-kernels,build/clang)

# The tests on the oldest version that pyproject.toml allows of each dependency. Those have no
# builds for a new Python.
check-oldest:
	$(SYSTEM_PYTHON) -m venv --clear build/oldest
	$(SYSTEM_PYTHON) -c '$(LIST_REQUIREMENTS)' dask | sed 's/>=/==/' > build/oldest/pins
	build/oldest/bin/pip install $(PIP_QUIETLY) --constraint build/oldest/pins --editable '.[dev]'
	build/oldest/bin/pytest -n $(JOBS) -m 'not uhd'

# Python builds extensions with -fwrapv, which would hide signed overflow.
sanitize: $(VENV)/dev
	CFLAGS='$(SANITIZERS) -g1 -w -fno-wrapv' LDFLAGS='$(SANITIZERS)' $(BIN)/python setup.py -q \
		build_ext --force --build-lib build/sanitize --build-temp build/sanitize/objects
	LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 \
		$(call test-kernels,build/sanitize)

soak: $(VENV)/built
	$(BIN)/pncb soak

clean:
	rm -rf $(VENV) build *.egg-info c_kernels/*.so

include systemd/install.mk

$(BIN)/pip:
	@echo "Making a Python environment in $(VENV)..."
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pncb needs Python 3.11+")'
	@$(PYTHON) -m venv $(VENV)

$(VENV)/built: pyproject.toml $(KERNELS) | $(BIN)/pip
	@$(MAKE) --no-print-directory -j2 dependencies kernels
	@touch $@

$(VENV)/dev: pyproject.toml | $(BIN)/pip
	@$(MAKE) --no-print-directory -j2 dependencies kernels EXTRA=dev
	@touch $@ $(VENV)/built

# It runs the clone's code and kernels, so pncb itself needs only its metadata there. The newest
# numpy is kept aside, for a test that a binding built for another is refused.
$(PNCB_UHD_VENV)/ready: pyproject.toml | $(VENV)/built
	@echo "Making a Python environment on $(SYSTEM_PYTHON), in $(@D)..."
	@$(SYSTEM_PYTHON) -m venv --clear --system-site-packages $(@D)
	@$(@D)/bin/python -c '$(LIST_REQUIREMENTS)' > $(@D)/requirements.txt
	@$(call install-beside-uhd,$(@D)) --no-compile --requirement $(@D)/requirements.txt pytest
	@$(@D)/bin/python -I -m pip install $(PIP_QUIETLY) --no-compile --target $(@D)/newest numpy
	@cp -r $(VENV)/lib/python3*/site-packages/pncb-*.dist-info $(@D)/lib/python3.??/site-packages
	@touch $@

dependencies: | $(BIN)/pip
	@echo "Downloading and installing the Python packages that pncb needs..."
	@$(BIN)/python -c '$(LIST_REQUIREMENTS)' $(EXTRA) > $(VENV)/requirements.txt
	@$(PIP_INSTALL) --requirement $(VENV)/requirements.txt
	@echo "The Python packages are installed."

kernels: | $(BIN)/pip
	@echo "Compiling the C kernels; on two cores this takes about a minute..."
	@$(PIP_INSTALL) --no-deps --editable .
	@echo "The C kernels are compiled."
