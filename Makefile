PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test acceptance lint benchmark

demo: $(VENV)/installed
	$(BIN)/jaxreconf solve pentagon --out out/pentagon

test: $(VENV)/installed-test
	$(BIN)/python -m compileall -q jaxreconf
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup --no-loadscope-reorder

acceptance: $(VENV)/installed-acceptance
	$(BIN)/pytest -q -n 2 --dist loadfile acceptance

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/installed-benchmark $(VENV)/mealpy
	MEALPY_PYTHON=$(VENV)/mealpy/bin/python $(BIN)/python benchmarks/peers.py

# It pins an old NumPy.
$(VENV)/mealpy: | $(BIN)/pip
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet --disable-pip-version-check mealpy numba || { rm -r $@; exit 1; }

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
