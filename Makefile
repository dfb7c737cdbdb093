# `make example` and `make test` set up all that they need in .venv.
PYTHON ?= python3
RANKS ?= 2
# Processes that run tests. 0 runs them one at a time.
WORKERS ?= 2
BIN := .venv/bin
READY := .venv/ready
# These keep MPI on this machine, also where its host name does not resolve.
MPIEXEC := UCX_TLS=self,sm FI_PROVIDER=tcp FI_TCP_IFACE=$(if $(filter Darwin,$(shell uname)),lo0,lo) \
	$(BIN)/mpiexec -launcher fork -hosts 127.0.0.1

.PHONY: example test lint docs benchmark

example: $(READY)
	$(MPIEXEC) -n $(RANKS) $(BIN)/mpifit run examples/primates.fasta

test: $(READY)
	$(BIN)/python -m pytest -n $(WORKERS) --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p mpifit

docs: $(READY)
	$(BIN)/python docs/commands.py > docs/commands.md

# Needs Debian's iqtree, mrbayes, indelible and libpll-dev, and the reference data. BENCHMARK= runs all, for hours.
BENCHMARK ?= --quick
benchmark: $(READY)
	$(BIN)/python benchmarks/all.py $(BENCHMARK)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mpifit needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[mpich,dev]'
	$(BIN)/python -m compileall -q mpifit kernels jobs
	touch $@
