PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-stack up down servers browser bench papers lint snapshots pin

demo: .venv/product
	$(BIN)/fleetbid demo

test: .venv/tools
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadgroup

test-stack: servers
	$(BIN)/pytest --quiet -m stack

# All benchmarks, or those in ONLY: make bench ONLY="gates kills"
bench: servers .venv/pypsa/ready
	$(BIN)/python -m benchmarks $(ONLY)

# The five studies' figures, or those in ONLY: make papers ONLY="fleer nitsch"
papers: .venv/tools
	$(BIN)/python -m benchmarks.papers $(ONLY)

up: .venv/tools
	$(BIN)/python -m infra.stack up

down: .venv/tools
	$(BIN)/python -m infra.stack down

# Installs Kafka, PostgreSQL and Redis where they are missing.
servers: .venv/tools
	$(BIN)/python -m infra.stack install

# Installs Chromium and curl where they are missing.
browser: .venv/tools
	$(BIN)/python -m infra.stack browser

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Records additions to the public surface.
snapshots: .venv/tools
	$(BIN)/python -m tests.release.record

# Pins what is installed in .venv, which should be what the tests have passed with.
pin:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

.venv/product: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/tools: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/product

# PyPSA's solver cannot be imported beside OR-Tools, so the benchmark runs it in an environment of its own.
.venv/pypsa/ready:
	$(PYTHON) -m venv .venv/pypsa
	.venv/pypsa/bin/pip install --quiet --disable-pip-version-check pypsa==1.4.0 linopy==0.10.1 highspy==1.16.1
	touch $@
