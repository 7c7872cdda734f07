PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-lowest lint install

run: install
	$(BIN)/emu run $(or $(ARGS),umi)

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow' $(ARGS)

test-slow: install
	$(BIN)/pytest -n 2 -m slow $(ARGS)

# The tests, on the oldest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear out/lowest
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[a-z0-9]+>=[0-9.]+' | sed 's/>=/==/' > out/lowest/pins.txt
	out/lowest/bin/pip install --quiet --constraint out/lowest/pins.txt --editable '.[dev]'
	out/lowest/bin/pytest -n 2 --dist loadfile $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "emu needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@$(BIN)/pip uninstall --quiet --yes emu 2> /dev/null  # The name of release 0.1.
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
