PYTHON ?= python3
BIN := .venv/bin
EXTRAS := dev,bench,view,camera,gripper,imu

.PHONY: demo test lint

demo: .venv/has-cranestack
	$(BIN)/cranestack run --out out/demo

test: .venv/has-extras
	$(BIN)/pytest

lint: .venv/has-extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/has-cranestack: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
	  || { echo "cranestack needs Python 3.11 or later: make PYTHON=python3.11"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { echo "Install the package python3-venv."; exit 1; }
	@grep -q DORA_ZENOH_MULTICAST $(BIN)/activate || echo 'export DORA_ZENOH_MULTICAST=off' >> $(BIN)/activate
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

.venv/has-extras: .venv/has-cranestack
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS)]'
	@touch $@
