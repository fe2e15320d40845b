# Every target first sets up what it needs: gfortran, .venv and the build.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
SOURCES := meson.build meson.options $(shell find fortran pyprimodal -type f -not -name '*.pyc')

.PHONY: run test validate validate-quick validate-cmb validate-factorise bench study study-fields check-install lint install clean gfortran

run: install
	$(BIN)/pyprimodal run dbi

test: install
	$(BIN)/pytest

validate: install
	$(BIN)/python -m validation.paper -o build/validation

validate-quick: install
	$(BIN)/python -m validation.paper --quick -o build/validation-quick

validate-cmb: install
	$(BIN)/python -m validation.cmb

validate-factorise: install
	$(BIN)/python -m validation.factorise

bench: install
	$(BIN)/python -m validation.benchmark

study: install
	$(BIN)/python -m validation.random_study
	$(BIN)/python -m validation.large_study

study-fields: install
	$(BIN)/python -m validation.fields_study

check-install: install
	$(BIN)/python -m validation.installs

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fortitude check

install: .venv/installed

.venv/installed: .venv/tools $(SOURCES) | gfortran
	$(BIN)/python -m pip install --quiet --no-build-isolation -Cbuild-dir=build/kernels '.[dev]'
	touch $@

.venv/tools: pyproject.toml | gfortran
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=23.2' 'meson-python>=0.18' ninja 'numpy>=2.0'
	touch $@

gfortran:
	@sh scripts/ensure-gfortran.sh

clean:
	rm -rf .venv build dist
