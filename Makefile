PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find maps estimator -name '*.[ch]')

.PHONY: demo test lint boot-test clean

demo: $(VENV)/.product
	$(BIN)/piloc demo

# Hundreds of tests start a process, and each would compile the source again if writing bytecode is turned off.
test: lint
	$(BIN)/python -m compileall -q robot drivers estimator maps piloc
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs root and some minutes, so it is no part of `make test`.
boot-test: $(VENV)/.product
	$(BIN)/python -m tests.boot.journey

clean:
	rm -rf $(VENV) build dist *.egg-info */_kernels.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml setup.py $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml setup.py $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.product
