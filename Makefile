PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3
MARKS ?= not slow
PYTEST = -m pytest -n 2 --dist loadfile --durations 10 -m "$(MARKS)"
# The solver's tests, less those that set their own layout or take longest.
BATCH_TESTS := tests/test_solve.py tests/test_sweep.py tests/test_hard_cases.py \
    -k "not (devices or layout or recompiles or cuda or strong or stress_run)"

.PHONY: run test test-all test-versions lint paper

run: $(VENV)/installed
	$(BIN)/rgjax run configs/picket-fence.toml

paper: $(VENV)/installed
	$(BIN)/rgjax paper

test: $(VENV)/installed-dev
	$(BIN)/python $(PYTEST)
	$(BIN)/python $(PYTEST) --layout accelerator $(BATCH_TESTS)

test-all:
	$(MAKE) test MARKS=

# Fresh environments each time: one with the lowest versions that pyproject.toml allows, one with
# the newest that pip finds.
test-versions:
	$(OLDEST_PYTHON) -m venv --clear .venv-oldest
	sed -n 's/^    "\([a-z]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > .venv-oldest/pins.txt
	$(MAKE) test-all VENV=.venv-oldest PINS="-c .venv-oldest/pins.txt"
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	$(MAKE) test-all VENV=.venv-newest

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy rgjax

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	    "rgjax needs Python 3.11 or later; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) -e ".[test,lint]"
	touch $@ $(VENV)/installed
