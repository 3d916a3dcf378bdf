PYTHON ?= python3
BIN := .venv/bin
PACKAGES := algorithms analysis api cli daemon instruments protocol scanning settings sim storage studies testing views

# A strict editable install links each file, so it is redone when the list of files changes.
FILES := $(shell find $(PACKAGES) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
EDITABLE := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable
# pip compiles no editable install, and where Python may not either, every start would pay for it.
COMPILE := $(BIN)/python -m compileall -q build

.PHONY: install demo test lint benchmarks

install: .venv/installed-$(FILES)

demo: install
	$(BIN)/flawscout demo --fly

# One worker more than two cores, because many tests wait on ports and processes.
test: install .venv/extra-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist worksteal

lint: install .venv/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install .venv/extra-benchmarks
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed-$(FILES): pyproject.toml | $(BIN)/pip
	$(EDITABLE) '.[monitor]'
	$(COMPILE)
	@rm -f .venv/installed-* && touch $@

.venv/extra-%: pyproject.toml | $(BIN)/pip
	$(EDITABLE) '.[$*]'
	$(COMPILE)
	@touch $@
