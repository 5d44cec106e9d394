PYTHON ?= python3
BIN := .venv/bin
PYTHON_IN_USE := $(if $(wildcard $(BIN)/pip),$(BIN)/python,$(PYTHON))
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup
EXTRAS := dev,bags,bench,view,camera,console,decompose,gripper,imu
ROS_PACKAGES := 'ros-rclpy[fastrtps]' $(addprefix ros-,nav-msgs sensor-msgs test-msgs trajectory-msgs visualization-msgs)

.PHONY: demo play test test-long test-all lint demo-packages test-packages

demo: .venv/has-cranestack
	$(BIN)/cranestack run --out out/demo

play: .venv/has-console
	$(BIN)/cranestack run examples/playground.yaml --console --lockstep --record no-images --out out/play

test: .venv/has-extras
	$(PYTEST) -m 'not long'

test-long: .venv/has-ros
	$(PYTEST) -m long

test-all: .venv/has-ros
	$(PYTEST)

lint: .venv/has-extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These are checked on every call, and never make the environment out of date.
demo-packages:
	@tools/system_packages.sh demo $(PYTHON_IN_USE)

test-packages:
	@tools/system_packages.sh test $(PYTHON_IN_USE)

# `make test` gets all its packages in one go, before the environment is made.
.venv/has-cranestack: pyproject.toml constraints.txt | $(if $(filter test test-% lint,$(MAKECMDGOALS)),test,demo)-packages
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
	  || { echo "cranestack needs Python 3.11 or later: make PYTHON=python3.11"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { echo "Install the package python3-venv."; exit 1; }
	@grep -q DORA_ZENOH_MULTICAST $(BIN)/activate || echo 'export DORA_ZENOH_MULTICAST=off' >> $(BIN)/activate
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

.venv/has-console: .venv/has-cranestack
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[console]'
	@touch $@

.venv/has-extras: .venv/has-cranestack
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS)]'
	@touch $@

# These packages make every Python in their environment start twice, so the tests keep them in one of their own.
.venv/has-ros: .venv/has-extras
	$(PYTHON) -m venv .venv/ros
	.venv/ros/bin/pip install --quiet --disable-pip-version-check -c constraints.txt $(ROS_PACKAGES)
	@touch $@
