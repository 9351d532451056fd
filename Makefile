PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile
# Python compiles a module when it is first used, and keeps it. Having pip compile them all takes minutes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-spark test test-fast test-oldest test-install lint docs reference bench

demo: $(VENV)/.core
	$(BIN)/fairltc demo --output out/demo

demo-spark: $(VENV)/.spark
	$(BIN)/fairltc demo --output out/demo --set runtime=spark

test: $(VENV)/.test
	$(PYTEST) $(TESTS)

test-fast: $(VENV)/.test
	$(PYTEST) -m 'not spark and not slow' $(TESTS)

# A sample of the suite that reaches every stage and every library. TESTS=tests runs it all.
test-oldest: TESTS ?= tests/job tests/sources tests/store tests/ingest/test_expressions.py
test-oldest: .venv-oldest/bin/python
	.venv-oldest/bin/python .ci/lower_bounds.py > .venv-oldest/constraints.txt
	CONSTRAINTS=.venv-oldest/constraints.txt $(MAKE) test VENV=.venv-oldest TESTS='$(TESTS)'

test-install: $(VENV)/.dev
	PYTHON=$(CURDIR)/$(BIN)/python .ci/install-check

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/.docs
	$(BIN)/python -m manual

docs: $(VENV)/.docs
	$(BIN)/python -m manual --check
	$(BIN)/mkdocs build --strict --quiet

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(BENCH)

.PRECIOUS: %/bin/python
%/bin/python:
	$(PYTHON) -m venv $*

# One stamp for each extra, so that the demo installs only what it needs.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	.ci/install $(BIN)/python '.$(if $(filter core,$*),,[$*])'
	@touch $@
