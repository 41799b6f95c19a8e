# Each target makes the environment that it needs. To choose the interpreter: make test PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
CUDA ?= 12

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadgroup
TOO_OLD := muphys needs Python 3.11 or later, and $(PYTHON) is %d.%d. Name another: make PYTHON=python3.11

.PHONY: help demo test pytest test-all lint docs fuzz validate bench test-gpu bench-gpu

help:
	@echo "make demo      run blood through a bifurcation, and draw it"
	@echo "make test      lint, check types and imports, and run the tests"
	@echo "make test-all  the same, with the slowest tests and all their variants"
	@echo "make validate  compare results with theory and experiment"
	@echo "make fuzz      give 100,000 damaged files to the readers"
	@echo "make docs      write the tables of docs/cases.md from the settings"
	@echo "make bench     measure speed and memory; options go in ARGS, such as ARGS=--help"
	@echo "make test-gpu  run the tests on a CUDA GPU; CUDA=13 takes that version of the toolkit"
	@echo "make bench-gpu measure the GPU's speed, beside its bandwidth"

demo: $(VENV)/.run
	$(BIN)/muphys run bifurcation --out results/bifurcation --overwrite

# Side by side, since mypy leaves a core free.
test: $(VENV)/.test
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(VENV)/.test
	$(PYTEST) -m "not thorough" $(ARGS)

test-all: lint
	$(PYTEST) --optimise $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.run
	$(BIN)/python docs/reference.py

fuzz: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python -m fuzzing $(ARGS)

validate: $(VENV)/.ranks
	$(BIN)/python -m validation $(ARGS)

bench: $(VENV)/.ranks
	$(BIN)/python -m benchmarks $(ARGS)

test-gpu: $(VENV)/.test $(VENV)/.cuda
	$(BIN)/muphys run pipe --device cuda --set run.steps=1 --out results/gpu --overwrite
	$(BIN)/python -m pytest --device cuda $(ARGS)

bench-gpu: $(VENV)/.cuda
	$(BIN)/python -m benchmarks --families gpu $(ARGS)

$(VENV)/.ranks: $(VENV)/.run
	$(INSTALL) --editable '.[mpi,scotch]'
	@touch $@

$(VENV)/.cuda: $(VENV)/.run
	$(INSTALL) --editable '.[cuda$(CUDA)]'
	@touch $@

# Made afresh, so that a dependency that was dropped does not linger.
$(VENV)/.run: pyproject.toml constraints.txt
	@command -v "$(PYTHON)" >/dev/null || { echo "There is no $(PYTHON). Name Python 3.11 or later: make PYTHON=python3.11" >&2; exit 1; }
	@"$(PYTHON)" -c 'import sys; sys.exit("$(TOO_OLD)" % sys.version_info[:2] if sys.version_info < (3, 11) else 0)'
	"$(PYTHON)" -m venv --clear $(VENV)
	$(INSTALL) --editable .
	@touch $@

# A step of its own, since vtk is over 500 MB and only the tests need it.
$(VENV)/.test: $(VENV)/.run
	$(INSTALL) --editable '.[test]'
	@touch $@
