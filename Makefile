# Each target makes the environment that it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
METADATA = proxicbo_core/pyproject.toml $(wildcard plugins/*/pyproject.toml)

.PHONY: demo test test-slow lint docs figures

demo: $(VENV)/.demo
	$(BIN)/proxicbo demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site, in build/site. It runs the manual's code and the gallery, and fails on any warning.
docs: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m manual tests/test_manual.py
	$(BIN)/sphinx-build -q -W --keep-going docs build/site

figures: $(VENV)/.dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ProxiCBO needs Python 3.11 or newer: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: $(METADATA) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ./proxicbo_core -e ./plugins/standard -e ./plugins/lidar
	touch $@

$(VENV)/.dev: $(METADATA) requirements-dev.txt $(wildcard examples/*/pyproject.toml) | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -r requirements-dev.txt
	touch $@ $(VENV)/.demo
