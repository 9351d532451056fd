PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles a module when it is first used, and keeps it. Having pip compile them all takes minutes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench test-oldest test-install

demo: $(VENV)/.spark
	$(BIN)/fairltc demo --output out/demo

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A sample of the suite that reaches every stage and every library. TESTS=tests runs it all.
test-oldest: TESTS ?= tests/job/test_whole_job.py tests/job/test_kinds_and_methods.py tests/job/test_stored_formats.py
test-oldest:
	PIP_CONSTRAINT=$(CURDIR)/deploy/oldest.txt $(MAKE) test VENV=.venv-oldest TESTS='$(TESTS)'

test-install: $(VENV)/.dev
	PYTHON=$(CURDIR)/$(BIN)/python .ci/install-check

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp per extra, so that the demo installs only what it needs.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@
