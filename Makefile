# Each target does its own set-up in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder

.PHONY: demo quick test lint kafka bench studies constraints

demo: .venv/.run
	$(BIN)/aftershock demo $(ARGS)

quick: .venv/.dev
	$(PYTEST) -m "not (kafka or browser or data or process or install or slow)" $(ARGS)

test: .venv/.dev
	$(PYTEST) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) tests/support/kafka_broker.py $(ARGS)

bench: .venv/.dev .venv-peers/.done
	$(BIN)/python -m tests.benchmarks $(ARGS)

.venv-peers/.done: tests/benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --requirement $<
	@touch $@

studies: .venv/.dev
	for study in tests/studies/*.py; do $(BIN)/python -m tests.studies.$$(basename $$study .py) || exit; done

# Moves every pin to the newest release that pyproject.toml allows.
constraints:
	rm -rf .venv && $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Aftershock needs Python 3.11 or later; name one with make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Aftershock into .venv; this takes a minute or two."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Aftershock and its test tools into .venv; this takes a minute or two."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/.run
