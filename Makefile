# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-devices lint docs notebooks

demo: .venv/has-package
	$(BIN)/deblendops demo

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: .venv/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# PyLops imports PyTorch and JAX wherever they are installed, which would slow all other tests.
test-devices: .venv/devices/ready
	.venv/devices/bin/python -m pytest -n auto --maxprocesses 4 tests/test_other_arrays.py tests/test_docs.py -k "other_arrays or other-arrays or recipes"

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/has-docs
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build
	@echo "The manual is docs/_build/index.html"

notebooks: .venv/has-docs
	mkdir -p notebooks && cp tutorials/*.py notebooks
	$(BIN)/sphinx_gallery_py2jupyter notebooks/*.py && rm notebooks/*.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/devices/ready: pyproject.toml
	$(PYTHON) -m venv .venv/devices
	.venv/devices/bin/pip install --quiet --editable '.[test,devices]'
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
