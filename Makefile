.DEFAULT_GOAL := help
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt
PAPER := m2k2n2 m3k3n4 m4k10n64 convergence

.PHONY: help setup run test lint wheel-check tensorboard paper claims optima bench clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-12s %s\n", $$1, $$2}' Makefile

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.sdp: $(VENV)/.core
	$(INSTALL) -e '.[sdp]'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $(VENV)/.core $(VENV)/.sdp $@

setup: $(VENV)/.dev ## Install everything that the tests need into .venv

run: $(VENV)/.core ## Run the main job; pass overrides as ARGS='eps=0.05'
	$(BIN)/python scripts/run.py $(ARGS)

# Each worker has one core. The tests of threads ask for two themselves.
test: setup ## Run the tests
	OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: setup ## Run ruff on all code, and mypy and the import contract on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel-check: setup ## Build the wheel, install it elsewhere, and run the main job from it
	PYTHON=$(abspath $(BIN)/python) bash .ci/check-wheel

tensorboard: $(VENV)/.core ## Serve the runs in outputs/ at http://127.0.0.1:6006
	$(BIN)/tensorboard --logdir outputs --host 127.0.0.1 --reload_interval 1 $(ARGS)

paper: $(VENV)/.sdp ## Draw the paper's four figures into outputs/paper; resumes if stopped
	@set -e; for figure in $(PAPER); do \
	  $(BIN)/python scripts/run.py experiment=paper_$$figure \
	    hydra.sweep.dir=outputs/paper/$$figure $(ARGS); \
	done
	$(BIN)/python scripts/run.py experiment=paper_m2k2n2 solver=search eps=0.1 certify=true \
	  hydra.sweep.dir=outputs/paper/m2k2n2 $(ARGS)

claims: $(VENV)/.core ## Measure Algorithm 1 as printed, and the ablations of the cutting planes
	$(BIN)/python scripts/claims.py $(ARGS)

optima: $(VENV)/.core ## Measure how far the solvers end below the best of 100 random starts
	$(BIN)/python scripts/optima.py $(ARGS)

bench: setup ## Measure rate, time and memory of every solver into outputs/bench
	$(BIN)/python scripts/bench.py $(ARGS)

clean: ## Remove the environment and caches; outputs/ stays
	rm -rf $(VENV) dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find robustbf tests -name __pycache__ -prune -exec rm -rf {} +
