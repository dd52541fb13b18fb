PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c deploy/constraints.txt
PYTEST := $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder
BIOME := tests/node/node_modules/.bin/biome

.PHONY: demo test test-long lint

demo: .venv/.runtime
	$(BIN)/sitepilot demo $(ARGS)

test: .venv/.dev
	$(PYTEST) -m "not long" $(ARGS)

test-long: .venv/.dev
	$(PYTEST) -m long $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
ifneq ($(CI)$(wildcard $(BIOME)),)
	$(BIOME) ci --error-on-warnings
else
	@echo "The page's JavaScript was not linted. To lint it, run 'npm install' in tests/node."
endif

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sitepilot needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

.venv/.dev: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(PIP) -e '.[dev]'
	touch $@ .venv/.runtime
