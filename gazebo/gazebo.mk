# Targets that need real Gazebo. Included by the Makefile; gazebo11.sh says where Gazebo comes from.
.PHONY: gazebo11 test-gazebo gazebo-campaign

gazebo11:
	sh .ci/apt-install iproute2 g++ pkg-config libsdformat-dev mmdebstrap debian-archive-keyring
	bash gazebo/gazebo11.sh setup

test-gazebo: $(VENV)/.dev gazebo11
	MCMP_GAZEBO11=1 $(ISOLATED) $(PYTHON) -m pytest test/gazebo $(ARGS)

gazebo-campaign: $(VENV)/.dev gazebo11
	$(ISOLATED) $(PYTHON) -m benchmarks.gazebo.campaign $(ARGS)
