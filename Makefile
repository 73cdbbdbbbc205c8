# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
RESOLVE := $(BIN)/uv pip compile -q pyproject.toml --python-version 3.12 --only-binary :all: --prerelease disallow
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup demo test test-slow test-lowest resolve lint notebooks wheel docs bench calibrate

setup: $(VENV)/.dev

$(VENV)/.examples $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml
	@PYTHON="$(PYTHON)" sh scripts/install.sh $(VENV) $*
	@touch $@

demo: $(VENV)/.examples
	$(BIN)/python scripts/soup_demo.py output/demo

test: setup
	$(BIN)/pytest -q -n 2

test-slow: setup
	$(BIN)/pytest -q -n 2 -m slow

test-lowest: setup
	$(RESOLVE) --resolution lowest-direct > $(LOWEST).txt
	UV_CONSTRAINT=$(LOWEST).txt PIP_CONSTRAINT=$(LOWEST).txt sh scripts/install.sh $(LOWEST) dev
	$(LOWEST)/bin/pytest -q -n 2

resolve: setup
	for system in windows linux x86_64-apple-darwin aarch64-apple-darwin; do \
		$(RESOLVE) --python-platform $$system > /dev/null || exit 1; done
	echo 'numpy<2.4' | $(RESOLVE) --constraints - > /dev/null

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: setup
	$(BIN)/python scripts/run_notebooks.py $(NOTEBOOK_FLAGS)

wheel: setup
	sh scripts/check_wheel.sh $(VENV)

docs: setup
	$(BIN)/sphinx-build -q -W -E -c docs . site/html

bench: $(VENV)/.examples $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ROWS)

calibrate: setup
	$(BIN)/python -m calibration $(CHECKS)
