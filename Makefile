PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= results/$(shell date +%Y%m%d-%H%M%S)
OUT := $(OUT)
MEASURE := degree_distribution,max_degree,leaves,assortativity,mean_distance,diameter
MEASURE := $(MEASURE),distance_distribution,return_probability
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal
COMPILE := JAX_PLATFORMS=cpu TPU_SKIP_MDS_QUERY=1 $(VENV)-cuda/bin/python scripts/compile_check.py

.PHONY: run test test-quick test-long lint gpu-check benchmark docs examples notebooks
.PHONY: compile-check compile-check-gpu compile-check-tpu

run: $(VENV)/.installed
	mkdir -p $(OUT)
	$(BIN)/jaxgraphs sample --nodes 1024 --weights growing:3 --chains 4096 --draws 4 \
		--method metropolis --measure $(MEASURE) --out $(OUT)/run.nc --plot $(OUT)/run.png

test: $(VENV)/.dev
	$(PYTEST) -m 'not long'

test-quick: $(VENV)/.dev
	$(PYTEST) -m 'not long and not slow'

test-long: $(VENV)/.dev
	$(PYTEST) -m long

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

compile-check: compile-check-gpu compile-check-tpu

# The compilers take some gigabytes, so they have an environment of their own.
# The checks run in two processes, one for each core.
compile-check-gpu:
	$(MAKE) VENV=$(VENV)-cuda $(VENV)-cuda/.cuda
	$(COMPILE) moves biased controls & $(COMPILE) draws observables large_trees; \
		status=$$?; wait $$! && exit $$status

# With COMPILE's settings, libtpu asks no cloud service anything.
compile-check-tpu:
	$(MAKE) VENV=$(VENV)-cuda $(VENV)-cuda/.tpu
	$(COMPILE) tpu

# It installs nothing. It uses the project's environment if there is one, or else PYTHON.
gpu-check:
	$(firstword $(wildcard $(BIN)/python) $(PYTHON)) scripts/gpu_check.py --out $(OUT)

benchmark: $(VENV)/.peers
	$(BIN)/python scripts/benchmark.py

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site
	@echo Open build/site/index.html

examples: $(VENV)/.installed
	$(BIN)/python scripts/refresh_examples.py

notebooks: $(VENV)/.notebooks
	$(BIN)/python scripts/refresh_notebooks.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxgraphs needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(addprefix $(VENV)/.,dev docs notebooks peers cuda tpu): $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
