# Every target first sets up what it needs: .venv, gfortran, the build and its own extras.
# Paths are relative, so that the checkout may lie under a name with a space.
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
SOURCES := meson.build meson.options $(shell find fortran pyprimodal -type f -not -name '*.pyc')
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
# All targets share one build folder, so the Fortran is compiled once.
BUILD := --no-build-isolation -Cbuild-dir=build/kernels
SETTINGS := import tomllib; settings = tomllib.load(open("pyproject.toml", "rb"))
BUILD_REQUIRES := $(SETTINGS); print(*settings["build-system"]["requires"])
CLASS_REQUIRES := $(SETTINGS); print(*settings["project"]["optional-dependencies"]["class"])

.PHONY: run test docs wheel lint check-install install dev clean always
.PHONY: validate validate-quick validate-cmb validate-factorise bench study study-fields
.NOTPARALLEL:

run: install
	$(BIN)/pyprimodal run dbi

# The files share the cores, so idle threads must sleep and not spin.
test: install .venv/extra-test .venv/extra-class
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

docs: install .venv/extra-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs build/manual

wheel: install .venv/extra-wheel
	rm -rf build/wheel
	@$(PIP) wheel $(BUILD) --no-deps --wheel-dir build/wheel .
	$(BIN)/python scripts/repair_wheel.py build/wheel/*.whl dist

lint: install .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fortitude check

check-install: wheel
	$(BIN)/python -m validation.installs

validate: install .venv/extra-test
	$(BIN)/python -m validation.paper -o build/validation

validate-quick: install .venv/extra-test
	$(BIN)/python -m validation.paper --quick -o build/validation-quick

validate-cmb: install .venv/extra-test
	$(BIN)/python -m validation.cmb

validate-factorise: install .venv/extra-test
	$(BIN)/python -m validation.factorise

bench: install .venv/extra-test
	$(BIN)/python -m validation.benchmark

study: install .venv/extra-test
	$(BIN)/python -m validation.random_study
	$(BIN)/python -m validation.large_study
	$(BIN)/python -m validation.expansion_study
	$(BIN)/python -m validation.history_study

study-fields: install .venv/extra-test
	$(BIN)/python -m validation.fields_study
	$(BIN)/python -m validation.heavy_study

install: .venv/installed

dev: install .venv/extra-dev

.venv/extra-%: .venv/tools | .venv/installed
	@$(PIP) install $(BUILD) '.[$*]'
	@touch $@

# CLASS comes as C++ source, and its build needs tools that pip fetches only in isolation.
.venv/extra-dev: .venv/extra-class
.venv/extra-class: .venv/tools
	@sh scripts/ensure-compiler.sh g++
	@echo "Installing CLASS. The first time, this takes a minute or two."
	@$(PIP) install $$($(BIN)/python -c '$(CLASS_REQUIRES)')
	@touch $@

.venv/installed: .venv/tools build/compiler $(SOURCES)
	@echo "Building pyprimodal. The first time, this takes a minute or two."
	@$(PIP) install $(BUILD) '.[plot]'
	@touch $@

.venv/tools: .venv/ready pyproject.toml | build/compiler
	@$(PIP) install 'pip>=23.2' ninja $$($(BIN)/python -c '$(BUILD_REQUIRES)')
	@touch $@

# These two are looked at every time, and touched only if what depends on them must be redone.
.venv/ready: always
	@sh scripts/ensure-venv.sh

build/compiler: always | .venv/ready
	@sh scripts/ensure-compiler.sh gfortran
	@mkdir -p build
	@compiler="$${FC:-gfortran}"; [ "$$compiler" = "$$(cat $@ 2>/dev/null)" ] \
	  || { rm -rf build/kernels; echo "$$compiler" > $@; }

clean:
	rm -rf .venv build dist
