import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _needs_gazebo():
    if not os.environ.get("MCMP_GAZEBO11"):
        pytest.skip("Needs Gazebo 11 and libsdformat, which `make test-gazebo` sets up.")
