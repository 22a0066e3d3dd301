PYTHON ?= python3
BIN := .venv/bin
HASS := .venv/home-assistant
AXE := .venv/axe-core/axe.min.js
LOCALES := edge_agent/runtime/page/locales
# Containers often set it, and then each process that a test starts compiles the project anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-home-assistant lint install schemas translations starter-models demo-plot page-picture

demo: .venv/installed-sim
	$(BIN)/hearth-sim demo

test: .venv/installed-dev $(AXE)
	$(BIN)/pytest

test-home-assistant: .venv/installed-dev $(AXE) $(HASS)/installed
	$(BIN)/pytest -m home_assistant -n0 tests/home_assistant

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/installed-dev

schemas: .venv/installed-sim
	$(BIN)/python -m protocol.schemas docs/schemas

translations: .venv/installed-dev
	$(BIN)/pybabel -q extract -F $(LOCALES)/babel.cfg -k phrase -k say --no-location --omit-header -o .venv/messages.pot .
	$(BIN)/pybabel -q update -i .venv/messages.pot -d $(LOCALES) --no-fuzzy-matching --ignore-obsolete --ignore-pot-creation-date -w 120
	$(BIN)/pybabel compile -d $(LOCALES) --statistics

starter-models: .venv/installed-dev
	$(BIN)/python -m fleet_sim.starters

demo-plot: demo .venv/installed-dev
	$(BIN)/python docs/demo_plot.py

page-picture: .venv/installed-dev
	$(BIN)/python docs/page_picture.py

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

# Without npm, the tests of accessibility are skipped.
$(AXE): | $(BIN)/python
	mkdir -p $(@D)
	-cd $(@D) && tar xzf "$$(npm pack --silent axe-core@4.14.1)" --strip-components=1 package/axe.min.js

# Home Assistant needs a newer Python than the project. uv installs it many times faster than pip.
$(HASS)/installed: tests/home_assistant/requirements.txt | $(BIN)/python
	@if python3.14 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 14, 2))' 2>/dev/null; then \
		python3.14 -m venv --clear $(HASS); \
	elif command -v micromamba >/dev/null; then \
		rm -rf $(HASS) && \
		micromamba create --quiet --yes --prefix "$(CURDIR)/$(HASS)" --override-channels -c conda-forge python=3.14 pip; \
	else \
		echo "Home Assistant needs Python 3.14.2 or a later 3.14, with venv. Put python3.14 or micromamba on the PATH." >&2; \
		exit 1; \
	fi
	$(HASS)/bin/python -m pip install --quiet --quiet --disable-pip-version-check --constraint $< uv
	$(HASS)/bin/uv pip install --quiet --python $(HASS)/bin/python --requirement $<
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
