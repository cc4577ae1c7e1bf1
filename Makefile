PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-fast test-install test-lowest lint soak bench constraints

demo: .venv/.installed
	$(BIN)/wem-refunds demo

# More than two cores can run, since the Kafka tests spend over a third of their time waiting.
test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 4 --dist worksteal --fork-commands --durations 10 -m 'not install'

test-fast: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --fork-commands -m 'not broker and not browser and not install'

test-install: .venv/.installed-dev
	$(BIN)/pytest tests/project/test_install.py

test-lowest: .venv/.installed-dev
	$(BIN)/pytest tests/project/test_install.py --lowest-versions

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

SEED ?= 1
FAULTS ?= 200
soak: .venv/.installed-dev
	$(BIN)/python -m tests.faults --seed $(SEED) --faults $(FAULTS)

RUNS ?= 3
LOADS ?= $(RUNS)
SCALE ?= 1
bench: .venv/.installed-dev $(if $(filter python_peers,$(ONLY)),.venv/quix/.installed)
	$(BIN)/python -m benchmarks --runs $(RUNS) --loads $(LOADS) --scale $(SCALE) --quix-python .venv/quix/bin/python $(ONLY)

# uv, because pip resolves only for the Python and the system that it runs on.
UPGRADE ?= --upgrade
constraints: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 $(UPGRADE) \
		--quiet --no-annotate --custom-compile-command 'make constraints' --output-file constraints.txt

# Quix Streams pins its own confluent-kafka, so it gets its own environment.
.venv/quix/.installed: benchmarks/quix-requirements.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/quix
	.venv/quix/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@

# pip comes last in a new environment, so one left half made is made again.
$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.installed
