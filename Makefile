PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench simulations sample-data

demo: .venv/installed
	$(BIN)/spats run sample_data/plots.csv --out results

test: .venv/installed-tools
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/installed-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.series
	$(BIN)/python -m benchmarks.markers

simulations: .venv/installed
	$(BIN)/python -m benchmarks.small_trials
	$(BIN)/python -m benchmarks.simulation

sample-data: .venv/installed
	$(BIN)/spats simulate --out sample_data --force --seed 7 --sites 4 --irregular --missing 0.02 --outliers 0.002 \
		--trait yield --trait height --trait tkw --trait aphids --trait lodged
	$(BIN)/spats simulate --out sample_data/early --force --seed 7 --design prep --replicated 0 --genotypes 204 \
		--candidates 60 --markers 300

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@
