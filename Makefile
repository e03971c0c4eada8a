SHELL := bash
OUT := out/demo
ACTIVATE := . scripts/activate &&

# Demos and tests talk DDS to this computer only. Jazzy reads the first variable, Humble the second.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
ifeq ($(ROS_DISTRO),humble)
export ROS_LOCALHOST_ONLY := 1
endif

.PHONY: bench demo test test-stack test-nodes test-slow test-library test-long test-terms mutations test-gazebo test-install test-kilted lint prepare kernels setup setup-python clean

# The nodes drive a simulated car over DDS, and the run goes to out/demo/.
demo: setup
	@$(ACTIVATE) exec govnav up --sim --out "$(OUT)"

# Four parts of the tests run side by side. Those of the nodes often wait, so the others give way to them. The slow part
# needs no ROS, and begins while that is still being built.
SLOW := test/cartesian test/closed_loop test/planning test/bounds
STACK := $(foreach name,actions bound_server clouds demo doctor faults,test/ros/test_$(name).py)
TERMS := test/certify/terms
PYTEST := pytest -m "not long"
BEHIND := OMP_NUM_THREADS=1 nice -n 3
test: setup-python
	@$(MAKE) --no-print-directory --jobs 4 --output-sync --old-file setup-python --keep-going test-stack test-nodes test-slow test-library test-terms lint

test-stack: setup kernels
	$(ACTIVATE) $(PYTEST) $(STACK)

test-nodes: setup kernels
	$(ACTIVATE) $(PYTEST) test/ros $(addprefix --ignore ,$(STACK))

test-slow: kernels
	$(ACTIVATE) $(BEHIND) $(PYTEST) $(SLOW)

test-library: setup kernels
	$(ACTIVATE) $(BEHIND) $(PYTEST) $(addprefix --ignore ,test/ros $(TERMS) $(SLOW))

test-long: setup kernels
	$(ACTIVATE) OMP_NUM_THREADS=1 pytest -m long

# numba hides a kernel's lines, so these run uncompiled. They must take every branch of what `certify` and the observer import.
test-terms: export COVERAGE_FILE := build/coverage
test-terms: setup
	$(ACTIVATE) NUMBA_DISABLE_JIT=1 OMP_NUM_THREADS=1 coverage run --branch --include '*/govnav/certify/*' -m pytest $(TERMS)
	$(ACTIVATE) coverage report --show-missing --fail-under 100

# Weakens each term of the certifier in turn, and lists what those tests do not notice. MODULES="margins zone" picks some.
mutations: setup
	$(ACTIVATE) OMP_NUM_THREADS=1 python scripts/mutate.py $(MODULES)

# The kernels need no ROS, so they compile while it is installed and built.
prepare: setup-python
	@$(MAKE) --no-print-directory --jobs 2 --old-file setup-python setup kernels

kernels: setup-python
	$(ACTIVATE) govnav prepare

# The nodes drive in Gazebo Harmonic: an installed one, or one that micromamba fetches. SUITE=FILE.csv gives five worlds.
test-gazebo: setup
	$(ACTIVATE) GAZEBO_SUITE="$(SUITE)" test/gazebo/run.sh

# The documented install, on the Python packages of Ubuntu 22.04 and 24.04. Needs micromamba.
test-install: setup
	$(ACTIVATE) pytest test/install/ubuntu.py

# The actions and a drive on Kilted's wheels, in a copy of the checkout.
test-kilted: setup
	$(ACTIVATE) pytest test/install/kilted.py

# Every benchmark, into out/bench/. SUITE=FILE.csv replaces the generated worlds, and PEERS=no skips installing torch.
bench: setup
ifneq ($(PEERS),no)
	-$(ACTIVATE) pip install --quiet --editable '.[peers]' 'setuptools<80'
endif
	$(ACTIVATE) python -m benchmarks $(if $(SUITE),--suite "$(SUITE)") $(BENCH)

lint: setup
	$(ACTIVATE) ruff check . && ruff format --check . && mypy

setup:
	@scripts/setup

setup-python:
	@scripts/setup --no-ros

clean:
	rm -rf build install log out
