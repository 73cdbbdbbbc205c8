# Every target does its own set-up, in .venv. PYTHON=/path/to/python chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
LOCK := requirements.lock
LOWEST := $(VENV)/lowest
LATEST := $(VENV)/latest
INSTALL := PYTHON="$(PYTHON)" sh scripts/install.sh
# The site's theme needs sphinx-basic-ng, which has only pre-releases.
RESOLVE := $(BIN)/uv pip compile -q pyproject.toml --python-version 3.12 --only-binary :all: \
	--prerelease disallow --prerelease-package sphinx-basic-ng=allow
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup demo test test-slow test-lowest test-latest lock resolve lint notebooks wheel docs bench calibrate

setup: $(VENV)/.dev

$(VENV)/.examples $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(LOCK)
	@$(INSTALL) $(VENV) $* $(LOCK)
	@touch $@

demo: $(VENV)/.examples
	$(BIN)/python scripts/soup_demo.py output/demo

test: setup
	$(BIN)/pytest -q -n 2

test-slow: setup
	$(BIN)/pytest -q -n 2 -m slow

test-lowest: setup
	$(RESOLVE) --resolution lowest-direct > $(LOWEST).txt
	$(INSTALL) $(LOWEST) dev $(LOWEST).txt
	$(LOWEST)/bin/pytest -q -n 2

test-latest:
	rm -rf $(LATEST)
	$(INSTALL) $(LATEST) dev /dev/null
	$(LATEST)/bin/pytest -q -n 2 -p tests.deprecations

# Keeps the pins that still suit pyproject.toml; LOCK_FLAGS=--upgrade takes the newest. It cannot
# wait for `setup`, which fails while the two files disagree.
lock:
	test -x $(BIN)/uv || $(INSTALL) $(VENV) examples /dev/null
	$(RESOLVE) --universal --all-extras --group setup --no-annotate \
		--custom-compile-command "make lock" -o $(LOCK) $(LOCK_FLAGS)

resolve: setup
	for system in windows linux x86_64-apple-darwin aarch64-apple-darwin; do \
		$(RESOLVE) --extra dev -c $(LOCK) --python-platform $$system > /dev/null || exit 1; done
	echo 'numpy<2.4' | $(RESOLVE) --constraints - > /dev/null

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: setup
	$(BIN)/python scripts/run_notebooks.py $(NOTEBOOK_FLAGS)

wheel: setup
	sh scripts/check_wheel.sh $(VENV) $(LOCK)

docs: setup
	$(BIN)/sphinx-build -q -W -E -c docs . site/html

# Both go on from their results in output/, unless AFRESH=1. WORKERS= limits calibrate's processes.
bench: $(VENV)/.examples $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ROWS) $(if $(AFRESH),--afresh)

calibrate: setup
	$(BIN)/python -m calibration $(CHECKS) $(if $(AFRESH),--afresh) $(if $(WORKERS),--workers $(WORKERS))
