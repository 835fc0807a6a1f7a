PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench simulations sample-data

demo: .venv/installed
	$(BIN)/spats run configs/season.yaml --out results

test: .venv/installed-tools
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/installed-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks.speed

simulations: .venv/installed
	$(BIN)/python -m benchmarks.simulation

sample-data: .venv/installed
	$(BIN)/spats simulate --out sample_data --force --seed 7 --sites 4 --irregular --missing 0.02 --outliers 0.002 \
		--trait yield --trait height --trait tkw --trait aphids --trait lodged

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@
