PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
PINS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(PINS) --editable
# Many tests wait for a server, so three processes keep two cores busy.
PYTEST = OPENBLAS_NUM_THREADS=1 $(TESTED) -m pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder

# With WHEEL set to a folder, the tests run there: beside the installed wheel, and links to all here but its source.
SOURCE := trslds workers service
TESTED := $(abspath $(BIN))/python
ifdef WHEEL
TESTED := env -C $(WHEEL) WHEEL=$(abspath $(WHEEL)) PYTHONPATH=$(abspath $(WHEEL)) $(TESTED)
endif

.PHONY: demo tools kernels test test-quick test-lowest test-newest lint

demo: $(VENV)/.product
	$(BIN)/trslds demo

tools: $(VENV)/.tools

# The tests start many processes, and none should have to compile anything.
kernels: $(VENV)/.product
ifdef WHEEL
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --upgrade --target $(WHEEL) .
	ln -sf $(abspath $(filter-out $(SOURCE),$(wildcard *))) $(WHEEL)
endif
	$(BIN)/python -m compileall -q $(if $(WHEEL),$(WHEEL)/trslds*,$(SOURCE))
	$(TESTED) -m tests.warm filters & $(TESTED) -m tests.warm sampler && wait $$!

test: $(VENV)/.tools kernels
	$(PYTEST) $(ARGS)

# Without the tests that start a service, a Ray or an S3 server, draw figures, or run many chains.
test-quick: $(VENV)/.tools $(if $(WHEEL),kernels)
	$(PYTEST) -m 'not slow' $(ARGS)

# With the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv-lowest/pins.txt
	$(MAKE) test VENV=.venv-lowest PINS=$<

# With the newest Python that Ray and Numba support, and the newest version of each dependency.
test-newest:
	$(MAKE) test VENV=.venv-newest PINS=/dev/null PYTHON=$(NEWEST_PYTHON)

# Later versions of check-jsonschema, a tool of the tests, need a newer click than they declare.
.venv-lowest/pins.txt: pyproject.toml
	mkdir -p $(@D)
	sed -n '/^dependencies/,/^all/ s/^[^#"]*"\([a-z0-9-]*\)[^>"]*>=\([0-9.]*\).*/\1==\2/p' $< > $@
	echo 'check-jsonschema<0.35' >> $@

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trslds needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.tools: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ $(VENV)/.product
