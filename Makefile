# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup demo test test-slow lint notebooks wheel docs bench calibrate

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
	$(BIN)/pdoc --docformat numpy --math --no-show-source -o site senspy_bayes

bench: $(VENV)/.examples $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ROWS)

calibrate: setup
	$(BIN)/python -m calibration $(CHECKS)
