PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
WHEEL := build/manylinux
# Folders are listed too, so that removing a file also counts as a change.
SOURCES := pyproject.toml setup.py $(shell find api codegen runtime specs templates -not -path '*__pycache__*' -not -name '*.so')

# Most modules of the requirements are never imported, so each is compiled to bytecode only when it first is.
export PIP_COMPILE := false
unexport PYTHONDONTWRITEBYTECODE

FUZZ_SECONDS ?= 600
SELECTED ?= not slow
PLATFORMS ?= clang oldest newest

.PHONY: demo test test-suite test-all test-flint test-platforms lint docs sanitize fuzz benchmark wheel clean

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

# The sanitizers cannot fill the cores alone, so they run beside the suite, whose workers share out what is left.
test: $(VENV)/installed
	$(MAKE) -j2 lint docs
	$(MAKE) -j2 test-suite sanitize test-flint

test-suite: $(VENV)/installed
	$(BIN)/pytest -n auto --dist worksteal -m "$(SELECTED)"

test-all:
	$(MAKE) test SELECTED="slow or not slow"

# python-flint changes sympy's arithmetic for a whole process, so it stays out of the environment and gets a run of its own.
test-flint: $(VENV)/installed
	test -d $(VENV)/flint || $(BIN)/pip install --quiet --target $(VENV)/flint python-flint
	PYTHONPATH=$(VENV)/flint $(BIN)/pytest -m "$(SELECTED)" tests/codegen/algebra \
		tests/codegen/discovery/test_solving.py tests/codegen/discovery/test_dimensions.py

# Each platform gets a fresh environment and its own copy of the sources. They need Clang and micromamba.
test-platforms: $(PLATFORMS:%=test-on-%)

test-on-%:
	$(PYTHON) tests/platforms.py build/platforms/$* $*

sanitize: $(VENV)/installed
	$(BIN)/python tests/sanitize.py build/sanitized

fuzz: $(VENV)/installed
	$(BIN)/pip install --quiet atheris
	$(BIN)/python tests/fuzz.py build/fuzz $(FUZZ_SECONDS)
	! find build/fuzz -name "fault-*" | grep .

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p conslaw
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict --site-dir build/site

benchmark: $(VENV)/installed
	$(BIN)/pip install --quiet '.[peers]'
	$(BIN)/python benchmarks/run_all.py

# A manylinux wheel in dist/. It is built from the sdist, and tried in a fresh environment. This needs Linux.
wheel:
	rm -rf $(WHEEL) dist/conslaw-*
	$(PYTHON) -m venv $(WHEEL)/tools
	$(WHEEL)/tools/bin/pip install --quiet auditwheel build patchelf
	$(WHEEL)/tools/bin/python -m build --quiet --outdir $(WHEEL)
	PATH="$(abspath $(WHEEL))/tools/bin:$$PATH" auditwheel repair --wheel-dir dist $(WHEEL)/*.whl
	cp $(WHEEL)/*.tar.gz dist
	$(PYTHON) -m venv $(WHEEL)/clean
	$(WHEEL)/clean/bin/pip install --quiet --only-binary :all: dist/conslaw-*.whl
	$(WHEEL)/clean/bin/python -I tests/installed_wheel.py

# A plain install, so that the tests see what users get. Most requirements are installed while it compiles.
$(VENV)/installed: $(SOURCES)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	rm -rf build/wheel
	test ! -d build || find build -path 'build/lib*' -name '*.py' -delete # so that a module that has moved is not shipped
	$(BIN)/pip install --quiet cython distributed 'h5netcdf[h5py]' matplotlib mkdocs-material mpi4py mpich mypy netCDF4 \
			ruff scipy sympy xarray & \
		$(BIN)/pip wheel --quiet --no-deps --wheel-dir build/wheel . && wait
	$(BIN)/pip install --quiet --force-reinstall --no-deps build/wheel/*.whl
	$(BIN)/pip install --quiet "$$(ls build/wheel/*.whl)[docs,test]"
	touch $@

clean:
	rm -rf $(VENV) build dist output *.egg-info runtime/native/*.so
	find generated -type f -not -name __init__.py -not -name README.md -delete
