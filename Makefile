PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint benchmarks

demo: .venv/.installed
	$(BIN)/surefit fit "N[t+1] = N*exp(r*(1 - N/K))" notes/counts.csv \
	  --time year --predict trajectory --confidence 0.95
	$(BIN)/surefit estimate src/surefit/examples/lpa.toml

test: .venv/.installed-test
	$(BIN)/pytest -q -n auto

test-long: .venv/.installed-test
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -q -n auto

lint: .venv/.installed-test .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make benchmarks FLAGS=--quick DATA=folder
benchmarks: .venv/.installed-bench
	for name in start_up portable scaling studies peers paper three_species bounded sharing interval_coverage; do \
	  $(BIN)/python benchmarks/$$name.py $(FLAGS) || exit; done
	for name in answers searches replays unranged intervals censuses; do \
	  $(BIN)/python benchmarks/$$name.py $(or $(DATA),data) $(FLAGS) || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install is not compiled by pip, and would start slowly where Python may not cache.
.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q src
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	$(BIN)/python -m compileall -q src
	touch $@
