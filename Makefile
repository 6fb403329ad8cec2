PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4
SKIPPED_UNDER_NUMPY2 := external or compressai or cluster or runner or conform or check or kodak \
	or tid2013 or known or chromium or different_tasks or tiny_game or killed or mnist or pip_installed \
	or shell_examples or wheel or 4k or full_disk or little_memory

.PHONY: demo test lint fuzz oldest

demo: $(VENV)/demo.installed
	$(BIN)/python examples/demo.py

# compressai holds the environment at NumPy 1.26, so a part of the tests runs again under NumPy 2.
test: lint $(VENV)/numpy2
	$(BIN)/picodec fetch
	PYTHONPATH=$(abspath $(VENV)/numpy2) $(PYTEST) -k 'not ($(SKIPPED_UNDER_NUMPY2))'
	$(PYTEST)

fuzz: $(VENV)/dev.installed
	$(PYTEST) --hypothesis-profile fuzz -m hypothesis

# The tests in a second environment, with every dependency at its lower bound.
oldest: $(VENV)/oldest/installed
	$(VENV)/oldest/bin/picodec fetch
	$(VENV)/oldest/bin/pytest --numprocesses auto --maxprocesses 4

$(VENV)/oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^test = /p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(@D)/bounds.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --constraint $(@D)/bounds.txt --editable '.[test]'
	touch $@

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/numpy2: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --target $@ 'numpy>=2'

$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
