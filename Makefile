# Each target sets up what it needs in $(VENV), given Python 3.11 or later.
# With LOWEST=1 it takes the lowest versions that pyproject.toml allows.
PYTHON ?= python3
VENV ?= .venv$(if $(LOWEST),-lowest)
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet $(if $(LOWEST),--constraint $(VENV)/lowest.txt)
STORE = results/paper.zarr

.PRECIOUS: $(VENV)/.installed-%
.PHONY: run install install-test install-bench install-interop
.PHONY: test test-slow smoke test-all lint bench data

run: install
	$(BIN)/sweep run paper --store $(STORE)
	$(BIN)/sweep report $(STORE)

install: $(VENV)/.installed

install-test: $(VENV)/.installed-test

install-bench: $(VENV)/.installed-bench

install-interop: $(VENV)/zarr2

# Tests that need install-bench or install-interop are skipped without them.
test: $(VENV)/.installed-test
	$(BIN)/pytest -m "not slow" -n 2 --dist loadfile --durations 10

# Many slow tests wait for a queue or a timeout, so four run at once on two cores.
test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -m slow -n 4 --dist loadfile --no-loadscope-reorder --durations 25

# A little of every package, for other versions of Python and of the libraries.
smoke: $(VENV)/.installed-test
	$(BIN)/pytest -m smoke

test-all: install-bench install-interop test test-slow

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# `make bench ONLY="peers floor"` runs some of them.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

data: run
	$(BIN)/python tools/publish_study.py $(STORE)

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"This needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml >$(VENV)/lowest.txt
	$(PIP) --editable .
	touch $@

# An older zarr cannot be installed beside the package's own, so it gets a folder to itself.
$(VENV)/zarr2: | $(VENV)/.installed-interop
	$(BIN)/python -m pip install --quiet --no-deps --target $@ \
		'zarr==2.18.*' 'numcodecs==0.12.*' asciitree fasteners

$(VENV)/.installed-%: $(VENV)/.installed
	$(PIP) --editable '.[$*]'
	touch $@
