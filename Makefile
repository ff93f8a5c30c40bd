PYTHON ?= python3
CONFIG ?= config.yaml
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint envs/requirements.txt
BRIEF = $(if $(LONG),, and not long)

.PHONY: run test lint test-slow test-slurm bench graph

run: .venv/installed
	$(BIN)/ringfisher run "$(CONFIG)"

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup --durations 12

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/mypy

test-slow: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -m 'slow$(BRIEF)' --numprocesses 2 --dist loadgroup --durations 12

test-slurm: .venv/installed-dev
	tests/slurm/with-cluster $(BIN)/pytest -m 'slurm$(BRIEF)' --numprocesses 3 --maxschedchunk 1 tests/slurm

bench: LONG = 1
bench: .venv/installed-dev $(if $(ONLY),,test-slow)
	$(BIN)/python -m benchmarks $(ONLY)

# Needs Graphviz.
graph: .venv/installed
	$(BIN)/snakemake --rulegraph | dot -Tsvg -Grankdir=LR -Gnodesep=0.15 -Granksep=0.25 >docs/rules.svg

.venv/installed: pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("ringfisher needs Python 3.11 or later: make PYTHON=/path/to/python")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable '.[dev]'
	touch $@
