# Every target does its own set-up. It needs Python 3.11 to 3.14: `make PYTHON=python3.12 test` picks another.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PACKAGES := core data solver workers service migrations client local reports compare bundles cli linear_model networks

# A strict editable install links file by file, so it is redone when a file comes or goes.
FILES := $(shell find $(PACKAGES) -type f ! -name '*.pyc' | sort | cksum | cut -d' ' -f1)
LINKED := $(VENV)/linked-$(FILES)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
EDITABLE := --config-settings editable_mode=strict --editable

# Bytecode is written on first import, not at install. Without it, every process that a test starts takes far longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo serve test lint lowest benchmarks clean

install: $(LINKED)

demo: $(LINKED)
	$(BIN)/hessbench demo

serve: $(LINKED)
	$(BIN)/hessbench serve

# In file order, the tests that mostly wait start early and overlap with those that compute.
PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder

test: $(VENV)/dev $(LINKED)
	$(BIN)/pytest $(PARALLEL) $(TESTS)

lint: $(VENV)/dev $(LINKED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(PACKAGES:%=-p hessbench.%)
	$(BIN)/lint-imports

# The tests again, in an environment with the lowest version of each dependency that pyproject.toml allows.
lowest: | $(BIN)/pip
	mkdir -p build && $(BIN)/python tools/lowest.py > build/lowest.txt
	$(PYTHON) -m venv build/lowest
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt '.[dev]'
	build/lowest/bin/pytest $(PARALLEL) $(TESTS)

BENCHMARKS ?= against_release hessian gradients auto_bay fits width scaling paper claims intake metrics load sweeps networks network_suite large_networks edit_loop verdicts dashboard
benchmarks: $(VENV)/torch $(LINKED)
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit; done

clean:
	rm -rf $(VENV) build dist *.egg-info

# A venv that could not be finished has a python and no pip, and is made again.
$(BIN)/pip:
	@$(PYTHON) tools/supported.py
	@$(PYTHON) -m venv --clear $(VENV) || { echo "$(PYTHON) cannot make a virtual environment." \
	  "On Debian or Ubuntu, run 'sudo apt install python3-venv', and then make again." >&2; exit 1; }

$(LINKED): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(INSTALL) $(EDITABLE) .
	@rm -f $(VENV)/linked-* && touch $@

# PyTorch is large, so only this installs it. Without it, its tests skip.
$(VENV)/torch: $(VENV)/dev
	$(INSTALL) torch pytorch-optimizer transformers
	@touch $@

$(VENV)/dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), with the test tools. The first time takes a minute or two."
	$(INSTALL) $(EDITABLE) '.[dev]'
	@rm -f $(VENV)/linked-* && touch $@ $(LINKED)
