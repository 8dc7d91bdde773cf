PYTHON ?= python3
BIN := .venv/bin
# Each worker starts on a stretch of its own, so that two seldom compile the same kernels.
PYTEST := $(BIN)/pytest -n auto --dist worksteal
# The workers fill the cores, so a library's idle threads would only spin in their way.
test test-long: export OMP_NUM_THREADS := 1
test test-long: export OPENBLAS_NUM_THREADS := 1
# Without bytecode, each of the tests' many child processes would compile the package again.
test test-long: export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo test test-long lint wheel-check docs bench real-caches

demo: .venv/installed
	$(BIN)/cacheopt solve data/geant --problem gain
	$(BIN)/cacheopt compare data/geant --problem gain

test: .venv/installed-dev
	$(PYTEST) -m "not long"

test-long: .venv/installed-dev
	$(PYTEST) -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python -m website

wheel-check: .venv/installed-dev
	$(BIN)/python .ci/check_wheel.py

# One after another, since they are timed. `make bench ONLY="optima rate"` runs some.
# PUBLIC is a folder of the files that benchmarks/public.py names.
ONLY ?= public optima rate elastic scale variants edge certificates simulation online scoring request_log replay sizing sampling
bench: .venv/installed
	@for name in $(ONLY); do echo; echo "## $$name"; $(BIN)/python benchmarks/$$name.py $$([ $$name = public ] && echo $(PUBLIC)) || exit 1; done

# Needs Debian's nginx-light and varnish, which it starts on the loopback.
real-caches: .venv/installed
	$(BIN)/python benchmarks/real_caches.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cacheopt needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed
