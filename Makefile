# `make run` and `make test` set up everything they need. See docs/install.md.

VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# The launcher of the mpich wheel, if that is in use, lies in the environment.
export PATH := $(PATH):$(BIN)
MPIEXEC ?= mpiexec
RANKS ?= 2

# Open MPI refuses to start as root, or with more ranks than cores (version 4, then version 5).
export OMPI_ALLOW_RUN_AS_ROOT ?= 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

KERNELS := $(wildcard $(addprefix mporg_hpc/linalg/*/*.,pyx pxd pxi h))

.PHONY: help setup bytecode run test test-all test-writes lint paper clean distclean

help: ## list the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | awk -F':.*## ' '{printf "%-12s %s\n", $$1, $$2}'

setup: $(VENV)/.built ## install the dependencies and build the package

run: setup ## scan the Ashkin-Teller chain on 2 ranks; print its summary and plot it
	@mkdir -p results
	$(MPIEXEC) -n $(RANKS) $(VENV)/bin/mporg run jobs/quickstart.toml -o results/quickstart.h5
	$(VENV)/bin/mporg summary results/quickstart.h5
	$(VENV)/bin/mporg crossings results/quickstart.h5
	$(VENV)/bin/mporg plot results/quickstart.h5 binder -o results/quickstart.png

test: bytecode ## run all but the slow tests; ARGS goes to pytest
	$(VENV)/bin/pytest -m "not slow" $(ARGS)

test-all: bytecode ## run the slow tests too; ARGS="-m slow" for those alone
	$(VENV)/bin/pytest $(ARGS)

test-writes: bytecode ## fail every write of a small job in turn, under each of Open MPI's writers
	EVERY_WRITE=1 $(VENV)/bin/pytest tests/store/test_failed_writes.py $(ARGS)

lint: setup ## run ruff on everything and mypy on the source
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

paper: setup ## reproduce the paper; ARGS="--scale full" for its own sample counts
	$(VENV)/bin/python -m benchmarks.paper --launcher "$(MPIEXEC) -n $(RANKS)" $(ARGS)

clean: ## remove what was built; keep the environment and the results
	rm -rf build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache $(VENV)/.built
	rm -f $(patsubst %.pyx,%.c,$(filter %.pyx,$(KERNELS))) mporg_hpc/linalg/*/*.so

distclean: clean ## also remove the environment
	rm -rf $(VENV)

# Under PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the package anew.
bytecode: setup
	@$(VENV)/bin/python -m compileall -q mporg_hpc

$(VENV)/.ready: setup.cfg pyproject.toml scripts/setup.sh scripts/link_site.py
	PYTHON="$(PYTHON)" bash scripts/setup.sh $(VENV)
	@touch $@

# Old kernels go first: if the compiler fails, NumPy must take over, not stale code.
$(VENV)/.built: $(VENV)/.ready setup.py $(KERNELS)
	rm -f mporg_hpc/linalg/*/*.so
	$(VENV)/bin/pip install --quiet --no-build-isolation --constraint $(VENV)/constraints.txt \
		--editable ".[dev]"
	-$(VENV)/bin/mporg doctor
	@touch $@

-include mk/*.mk
