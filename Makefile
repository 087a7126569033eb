# With ROS 2 sourced, the environment builds on it. Otherwise ROS 2 comes from PyPI.
PYTHON ?= python3
VENV ?= .venv
# The extra that provides ROS 2: ros (Kilted), ros-jazzy, or nothing.
ROS ?= ros
# The extra that the tests of arms compare with, or nothing.
ORACLE ?= pinocchio
# Further requirements, such as numpy==1.21.6.
PINS ?=
# Test processes. The live tests mostly wait, so there is one more than there are cores.
CORES := $(shell getconf _NPROCESSORS_ONLN)
JOBS ?= $(shell echo $$(($(CORES) + 1)))
# Arguments for pytest. The scores of the real robots are left to `make score`.
TESTS ?= -m 'not score'

BIN := $(abspath $(VENV))/bin
# The ROS wheels set this for their own Python. It would keep another from finding its libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start many processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test score lint benchmarks clean system-packages

demo: $(VENV)/.ready
	$(BIN)/ddinv demo

test: $(VENV)/.test system-packages
	$(BIN)/python -m pytest --numprocesses $(JOBS) --maxprocesses 8 --dist worksteal $(TESTS)

score:
	$(MAKE) test JOBS=$(CORES) TESTS='-m score'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-* build dist *.egg-info

# The report is tested in a browser, and `ddinv play` against a second host in a network namespace.
system-packages:
	@missing="$$(command -v chromium >/dev/null || echo chromium) $$(command -v ip >/dev/null || echo iproute2)"; \
	if [ "$$missing" = ' ' ]; then :; \
	elif [ "$$(id -u)" = 0 ] && apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq --no-install-recommends $$missing >/dev/null; then :; \
	else echo "Not installed, so the tests that need it are skipped:" $$missing; fi

$(VENV)/.ready: setup.py
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[tools]' $(PINS)
ifneq ($(if $(ROS_DISTRO),,$(ROS)),)
	$(BIN)/python -m pip install --quiet --editable '.[$(ROS)]' $(PINS) \
		|| echo 'ROS 2 has no wheels for this computer: going on without the live node.'
endif
	touch $@

$(VENV)/.test: $(VENV)/.ready
	$(BIN)/python -m pip install --quiet --editable '.[test]' $(PINS)
ifneq ($(if $(ROS_DISTRO),,$(ORACLE)),)
	$(BIN)/python -m pip install --quiet --editable '.[$(ORACLE)]' $(PINS) \
		|| echo 'Pinocchio has no wheels for this computer: its tests are skipped.'
endif
	touch $@

$(VENV)/.dev: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
