PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt $(PIP_ARGS)
IN_PARALLEL := --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder
PYTEST := $(BIN)/pytest $(IN_PARALLEL)
INSTALLED := .venv/installed
LOWEST ?= .venv/lowest

.PHONY: run install s3-server test test-slow test-lowest lint docs refresh-docs check-install benchmark constraints

run: install
	$(BIN)/raydispatch run quickstart --out out/quickstart

install: $(INSTALLED)

# MinIO, from conda-forge, for the tests and the soak.
s3-server: .venv/minio/bin/minio

.venv/minio/bin/minio:
	@client=$$(command -v micromamba || command -v mamba || command -v conda) \
		|| { echo 'MinIO needs micromamba, mamba or conda. Install one, or put `minio` on PATH.' >&2; exit 1; }; \
	"$$client" create --quiet --yes --prefix "$(CURDIR)/.venv/minio" --override-channels --channel conda-forge minio-server

test: install
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: install
	$(PYTEST) -m slow $(ARGS)

# The quick tests, on the lowest version of each package that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	PATH="$(abspath $(LOWEST))/bin:$$PATH:$(CURDIR)/.venv/minio/bin" pytest $(IN_PARALLEL) -m 'not slow' $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual into site/. A broken link or anchor fails it.
docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Writes the references and the tutorial's output again, after a change to what they show.
refresh-docs: install
	$(BIN)/python scripts/references.py
	$(BIN)/pytest tests/test_tutorial.py --refresh-docs

check-install: install
	bash scripts/check_install.sh $(BIN)/python $(ARGS)

benchmark: install
	$(PIP) --editable '.[peers]'
	for shape in default wide paper; do $(BIN)/python benchmarks/training.py --shape $$shape --repeats 5; done
	$(BIN)/python benchmarks/cold_node.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/reward_term.py
	$(BIN)/python benchmarks/diagnostics.py
	$(BIN)/python benchmarks/dashboard.py
	$(BIN)/python benchmarks/study.py
	$(BIN)/python benchmarks/whole_study.py

# Records the versions in .venv as the tested ones.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt

# On Linux, PyPI's torch brings gigabytes of CUDA. So ask for the +cpu build by name: first from the
# local wheels that pip may be configured with, then from PyTorch's own index.
TORCH_CPU := $(shell grep '^torch==' constraints.txt)+cpu
ifeq ($(shell uname),Linux)
install_torch = $(1) --no-deps --no-index "$(2)" 2>/dev/null \
	|| $(1) --no-deps --index-url https://download.pytorch.org/whl/cpu "$(2)"
endif

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(call install_torch,$(PIP),$(TORCH_CPU))
	$(PIP) --editable '.[dev]'
	touch $@

# Each `>=` becomes `==`, so a bound that can't be installed beside the others fails here.
$(LOWEST)/installed: pyproject.toml
	test -x $(LOWEST)/bin/pip || $(PYTHON) -m venv $(LOWEST)
	grep -oE '"[][a-z0-9,.-]+>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	$(call install_torch,$(LOWEST)/bin/pip install --no-compile,$$(grep '^torch==' $(LOWEST)/bounds.txt)+cpu)
	$(LOWEST)/bin/pip install uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --constraint $(LOWEST)/bounds.txt --editable '.[dev]'
	touch $@
