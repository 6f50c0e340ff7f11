PYTHON ?= python3
BIN := .venv/bin
# Many tests start Python anew, and would each parse the source where no bytecode is kept.
BYTECODE := $(BIN)/python -m compileall -q qrepeater physics rl
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-quick lint bench docs figures

run: .venv/.runtime
	@$(BIN)/qrepeater run

test: .venv/.dev
	$(BYTECODE)
	$(PYTEST)

test-quick: .venv/.dev
	$(BYTECODE)
	$(PYTEST) -m "not slow"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py

docs: .venv/.docs
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "The manual is in build/site/index.html"

figures: .venv/.dev
	UPDATE_FIGURES=1 $(BIN)/python -m pytest -q tests/test_docs.py -k examples_print

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qrepeater needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.bench .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.runtime
