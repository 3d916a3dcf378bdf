PYTHON ?= python3
BIN := .venv/bin
PACKAGES := algorithms analysis api cli daemon instruments protocol scanning settings sim storage studies testing views

# A strict editable install links each file, so it is redone when the list of files changes.
FILES := $(shell find $(PACKAGES) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
EDITABLE := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable
# pip compiles no editable install, and where Python may not either, every start would pay for it.
COMPILE := $(BIN)/python -m compileall -q build

.PHONY: install demo test lint lowest benchmarks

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

LOWEST := .venv-lowest
QUICK_TESTS := tests/test_released.py tests/protocol tests/storage tests/cli/test_starting.py \
	tests/cli/test_file_cases.py tests/api/test_report.py tests/console/test_access.py \
	tests/instruments/test_scopes.py tests/scanning/test_guard.py

# Each "name>=version" of pyproject.toml becomes the constraint "name==version".
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^dev =/p' pyproject.toml | grep -oE '"[a-z0-9-]+>=[0-9.]+' \
		| sed 's/"//; s/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt \
		'.[fonts,monitor,testing,usb]' fastjsonschema hypothesis pytest-timeout \
		pytest-mock selenium websocket-client xlwt
	cd $(LOWEST) && bin/flawscout --help > /dev/null && bin/flawscout demo --fly
	$(LOWEST)/bin/pytest --quiet $(QUICK_TESTS) -k 'not import_path'  # That one needs bluesky.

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
