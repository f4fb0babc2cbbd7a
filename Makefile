PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RESOLUTION ?= highest
CONDA ?= micromamba
RENV ?= .renv

.PHONY: demo docs test test-slow test-oldest test-r r lint benchmarks calibration skill fuzz

demo: $(VENV)/.product
	$(BIN)/metapop demo --overwrite

docs: $(VENV)/.docs
	rm -rf site/html site/doctrees
	$(BIN)/sphinx-build -M html . site --conf-dir docs --fail-on-warning $(FLAGS)
	@echo "Open site/html/index.html in a browser."

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/pytest -m slow

# The lowest version of each library that pyproject.toml allows, in an environment of its own.
test-oldest:
	$(MAKE) test VENV=.venv-oldest RESOLUTION=lowest-direct

r: $(VENV)/.product
	$(BIN)/python r/tools/generate.py

test-r: $(VENV)/.dev $(RENV)/bin/R
	RETICULATE_PYTHON="$(abspath $(BIN))/python" $(CONDA) run --prefix $(abspath $(RENV)) sh r/tools/check.sh

$(RENV)/bin/R:
	$(CONDA) create --yes --quiet --prefix $(abspath $(RENV)) --channel conda-forge r-base r-reticulate \
		r-codetools r-sf r-terra r-units r-unmarked r-posterior r-testthat r-knitr r-rmarkdown

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(FLAGS)

calibration: $(VENV)/.product
	$(BIN)/python -m validation.calibration $(FLAGS)

skill: $(VENV)/.product
	$(BIN)/python -m validation.skill $(FLAGS)

fuzz: $(VENV)/.product
	$(BIN)/python -m validation.fuzz $(FLAGS)

$(BIN)/python:
	@echo "Making a Python environment in $(VENV)"
	$(PYTHON) -m venv $(VENV)

# uv takes a tenth of pip's time. It does not read pip's settings, so pip stays as the fallback.
UV := $(BIN)/python -m uv pip install --python $(BIN)/python --resolution $(RESOLUTION)
install = $(BIN)/python -m pip install --quiet uv && $(UV) --editable $(1) \
	|| { [ $(RESOLUTION) = highest ] && $(BIN)/python -m pip install --editable $(1); }

$(VENV)/.product: pyproject.toml | $(BIN)/python
	@echo "Installing metapop and the libraries that it needs"
	@$(call install,.)
	@touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@echo "Installing metapop with its $* tools"
	@$(call install,".[$*]")
	@touch $@ $(VENV)/.product
