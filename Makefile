PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find maps estimator -name '*.[ch]')

.PHONY: demo test lint boot-test clean

demo: $(VENV)/.product
	$(BIN)/piloc demo

test: lint
	$(BIN)/pytest -n auto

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
