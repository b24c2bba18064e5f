"""navigation.launch.py with the light simulator, in a namespace."""

import pytest

pytest.importorskip("nav2_simple_commander", reason="Needs Nav2, which the ROS wheels lack.")
pytest.importorskip("ros2launch", reason="Needs `ros2 launch`, which the ROS wheels lack.")

from ament_index_python.packages import get_packages_with_prefixes
from nav2_simple_commander.robot_navigator import TaskResult

from benchmarks.nav2.rig import Rig, stamped


@pytest.mark.parametrize("has_tree", [False, True])
def test_the_commander_starts_it_and_drives(tmp_path, has_tree):
    if has_tree and "nav2_bt_navigator" not in get_packages_with_prefixes():
        pytest.skip("Needs nav2_bt_navigator.")
    with Rig(tmp_path, namespace="tb1") as rig:
        rig.start_navigation(
            "simulator:=true", "namespace:=tb1", f"bt_navigator:={has_tree}", "autostart:=false"
        )
        # Nav2's manager answers before it has found its nodes, and its clients count as services.
        assert rig.until(lambda: "Serving Nav2's actions." in rig.log("navigation"))
        rig.wait_for_services("lifecycle_manager_navigation/manage_nodes", "controller_server/get_state")
        rig.commander.lifecycleStartup()
        rig.wait_until_active(localizer="robot_localization")
        rig.commander.goToPose(stamped(1.6, 1.5, 1.0))
        assert rig.until(rig.commander.isTaskComplete)
        assert rig.commander.getResult() is TaskResult.SUCCEEDED, rig.log("navigation")
    assert "Traceback" not in rig.log("navigation") and "has died" not in rig.log("navigation")
