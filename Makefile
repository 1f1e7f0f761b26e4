# Each target sets up what it needs in $(VENV), given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
STORE = results/paper.zarr

.PHONY: run install test test-slow lint bench data

run: install
	$(BIN)/sweep run paper --store $(STORE)
	$(BIN)/sweep report $(STORE)

install: $(VENV)/.installed

test: $(VENV)/.installed-test
	$(BIN)/pytest -m "not slow" -n 2 --dist loadfile

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -m slow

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
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
