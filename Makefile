# Every target sets up what it needs in .venv. Paths are relative, so the checkout's may hold spaces.
BASE_PYTHON ?= python3
VENV ?= .venv
PYTHON := $(VENV)/bin/python
ISOLATED := sh .ci/isolated

# A sourced ROS installation is used as it is. Without one, ROS comes as wheels (ROS_EXTRA=ros-jazzy for Jazzy).
ifdef ROS_DISTRO
VENV_OPTIONS := --system-site-packages
ROS_EXTRA := calibrate
# Numba cannot be imported beside the older one that Ubuntu 24.04 installs with colcon.
NEWER := "coverage>=7.6.1"
else
ROS_EXTRA ?= ros
endif

.PHONY: help venv demo test test-install lint bench fleet table clean
help:
	@echo "make demo         drive a simulated robot over ROS 2, and write a picture and an animation"
	@echo "make test         run the tests (ARGS=... goes to pytest)"
	@echo "make test-install install with pip and colcon outside the checkout, and run that"
	@echo "make test-gazebo  run the tests that need Gazebo"
	@echo "make lint         check style, types and the direction of imports"
	@echo "make bench        time the planner against OMPL"
	@echo "make fleet        drive drawn robots through drawn buildings, on a fresh seed"
	@echo "make table        regenerate the paper's Table 1 and figures"
	@echo "make clean        remove $(VENV) and build products"

venv: $(VENV)/.dev

demo: $(VENV)/.run
	$(ISOLATED) $(PYTHON) -m mcmp_ros demo $(ARGS)

# Compiling first keeps every test process and node from doing so at once. Tests of nodes mostly wait, so a third
# worker keeps two cores busy.
test: venv
	$(PYTHON) -c "import mcmp_ros; mcmp_ros.Planner().warm_up()"
	OPENBLAS_NUM_THREADS=1 $(ISOLATED) $(PYTHON) -m pytest -n 3 --dist worksteal --ignore=test/gazebo $(ARGS)

# `make test` covers Kilted, so this takes Jazzy through the demo and the nodes' interface.
INSTALL_TESTS := test/nodes/test_interface.py test/nodes/test_parameters.py test/nodes/test_reported_faults.py
test-install:
	BASE_PYTHON="$(BASE_PYTHON)" bash .ci/install-routes $(or $(ARGS),$(INSTALL_TESTS))

lint: venv
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports --no-cache
	$(PYTHON) -m pytest --collect-only -qq  # All folders at once, as `colcon test` takes them.

bench: venv
	sh .ci/apt-install g++ libompl-dev libeigen3-dev pkg-config
	$(ISOLATED) $(PYTHON) -m benchmarks.speed $(ARGS)

fleet: venv
	$(PYTHON) -m benchmarks.fleet $(ARGS)

table: venv
	$(PYTHON) -m benchmarks.validation.paper $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.created:
	$(BASE_PYTHON) -c "import ensurepip" 2>/dev/null || sh .ci/apt-install python3-venv
	[ "$$(id -u)" != 0 ] || sh .ci/apt-install iproute2 || true
	$(BASE_PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	touch $@

$(VENV)/.run: $(VENV)/.created setup.py
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable ".[$(ROS_EXTRA)]" $(NEWER)
	touch $@

$(VENV)/.dev: $(VENV)/.created setup.py
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable ".[$(ROS_EXTRA),dev]" $(NEWER)
	touch $(VENV)/.run $@

-include gazebo/gazebo.mk
