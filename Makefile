PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test slow lint docs examples plugin oldest benchmarks

demo: $(VENV)/.core
	$(BIN)/geovc demo --out demo --overwrite

test: $(VENV)/.tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

slow: $(VENV)/.tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy geovc

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

docs: $(VENV)/.docs
	$(BIN)/python docs/run_pages.py
	$(BIN)/mkdocs build --strict

$(VENV)/.docs: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

examples: $(VENV)/.tools
	$(BIN)/pytest -n 2 --dist worksteal examples/test_examples.py

# In the system's QGIS and, if GEOVC_QGIS names a conda environment that has one, in that too.
plugin: $(VENV)/.tools
	$(BIN)/pytest tests/plugin/through_qgis.py

oldest:
	PYTHON=$(PYTHON) bash .ci/oldest

benchmarks: $(VENV)/.tools
	$(BIN)/pip install --quiet fastgwr mpich gpboost lightgbm
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python examples/benchmarks/run_all.py
