import pytest


@pytest.fixture(autouse=True, scope="session")
def ros_home(tmp_path_factory):
    """No tracker reads or writes what the user's own robots have learnt."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_HOME", str(tmp_path_factory.mktemp("ros_home")))
        yield
