PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS := --numprocesses auto --maxprocesses 4 --dist worksteal
PYTEST := $(BIN)/pytest $(WORKERS)

# compressai holds the environment at NumPy 1.26, and users without it get NumPy 2. So the tests are
# divided: compressai's and the broad ones run under 1.26, and all others under 2. Golden files are
# opened under both.
UNDER_NUMPY1 := external or compressai or cluster or runner or conform or check or kodak \
	or tid2013 or known or chromium or different_tasks or tiny_game or killed or mnist or pip_installed \
	or shell_examples or tutorial or wheel or 4k or full_disk or little_memory
UNDER_BOTH := golden or promises or released or version1

.PHONY: demo test test-numpy1 test-numpy2 lint docs serve-docs fuzz oldest

demo: $(VENV)/demo.installed
	$(BIN)/python examples/demo.py

# Lint and the site each use one core, so they run beside the first tests.
test: $(VENV)/dev.installed $(VENV)/numpy2
	$(BIN)/picodec fetch
	$(MAKE) --jobs 2 test-numpy2 lint docs
	$(MAKE) test-numpy1

test-numpy1: $(VENV)/dev.installed
	$(PYTEST) -k '$(UNDER_NUMPY1) or $(UNDER_BOTH)'

test-numpy2: $(VENV)/dev.installed $(VENV)/numpy2
	PYTHONPATH=$(abspath $(VENV)/numpy2) $(PYTEST) -k 'not ($(UNDER_NUMPY1))'

docs: $(VENV)/dev.installed
	$(BIN)/mkdocs build --strict

# The site's search needs a server.
serve-docs: $(VENV)/dev.installed
	$(BIN)/mkdocs serve

fuzz: $(VENV)/dev.installed
	$(PYTEST) --hypothesis-profile fuzz -m hypothesis

# The tests in a second environment, with every dependency at its lower bound.
oldest: $(VENV)/oldest/installed
	$(VENV)/oldest/bin/picodec fetch
	$(VENV)/oldest/bin/pytest $(WORKERS)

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
