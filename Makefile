PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs reference installs wheels benchmarks

demo: $(VENV)/.has-core
	$(BIN)/online-bci demo $(ARGS)

# Four workers fill two cores, since many tests mostly wait for signal in real time.
test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --platform linux
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

# Zensical reads every file under its folder of pages, so that cannot be this one.
docs: $(VENV)/.has-docs
	rm -rf build/manual
	mkdir -p build/manual
	cp -R README.md CONTRIBUTING.md docs build/manual
	$(BIN)/zensical build --clean --strict

reference: $(VENV)/.has-core
	$(BIN)/python -m tools.site.reference

installs: $(VENV)/.has-core
	$(BIN)/python -m tools.checks.installs

wheels: $(VENV)/.has-lint
	$(BIN)/python -m tools.checks.wheels

benchmarks: $(VENV)/.has-bench
	$(BIN)/python -m tools.benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
