import importlib.util
import subprocess

import pytest

from mcmp_ros.nodes.runtime.processes import node_command, start_node


@pytest.mark.skipif(bool(importlib.util.find_spec("nav2_msgs")), reason="nav2_msgs is installed.")
def test_the_navigation_node_says_what_to_install(ros):
    process = start_node(node_command("navigation"), subprocess.PIPE)
    complaint = process.communicate()[1].decode()
    assert process.returncode == 2 and "nav2-msgs" in complaint and "Traceback" not in complaint
