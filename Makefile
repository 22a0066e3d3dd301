PYTHON ?= python3
BIN := .venv/bin
# Containers often set it, and then each process that a test starts compiles the project anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-home-assistant lint install schemas starter-models demo-plot

demo: .venv/installed-sim
	$(BIN)/hearth-sim demo

test: .venv/installed-dev
	$(BIN)/pytest

test-home-assistant: .venv/installed-dev .venv/home-assistant/installed
	$(BIN)/pytest -m home_assistant -n0 tests/home_assistant

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/installed-dev

schemas: .venv/installed-sim
	$(BIN)/python -m protocol.schemas docs/schemas

starter-models: .venv/installed-dev
	$(BIN)/python -m fleet_sim.starters

demo-plot: demo .venv/installed-dev
	$(BIN)/python docs/demo_plot.py

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

# uv installs it many times faster than pip.
.venv/home-assistant/installed: tests/home_assistant/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/home-assistant
	.venv/home-assistant/bin/pip install --quiet --disable-pip-version-check uv
	.venv/home-assistant/bin/uv pip install --quiet --python .venv/home-assistant --requirement $<
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
