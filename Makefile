PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: run test lowest lint benchmark

run: .venv/has-run
	$(BIN)/python scripts/run_subdiffusion.py $(ARGS)

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

# Each >= in pyproject.toml becomes ==, in an environment of its own.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt -e ".[test]"
	$(LOWEST)/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check subdiff scripts tests
	$(BIN)/mypy

benchmark: .venv/has-benchmark
	$(BIN)/python scripts/benchmark.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
