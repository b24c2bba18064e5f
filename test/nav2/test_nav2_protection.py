"""Each sensor, layer and server of a Nav2 file is kept, or its loss is accepted by name."""

from functools import partial

import pytest
from support.nav2_files import MPPI, settings_of, translated

from mcmp_ros import InvalidInput
from mcmp_ros.nav2.parameters import PLANNER, TRACKER, translate

LIDAR = "lidar: {topic: /scan, data_type: LaserScan, raytrace_max_range: 3.5}"
SONARS = "plugin: 'nav2_costmap_2d::RangeSensorLayer', topics: [/sonar/left, /sonar/right]"
MONITOR = (
    "docking_server:",
    "collision_monitor: {ros__parameters: {polygons: [A], A.type: circle}}\ndocking_server:",
)


@pytest.fixture
def edited(tmp_path):
    return partial(translated, tmp_path)


def sources(**described):
    lines = "".join(f"\n        {name}: {{{keys}}}" for name, keys in described.items())
    return "observation_sources: lidar", f"observation_sources: lidar {' '.join(described)}{lines}"


def layer(keys, name="extra"):
    return (
        "plugins: [obstacle_layer, inflation_layer]",
        f"plugins: [obstacle_layer, {name}]\n      {name}: {{{keys}}}",
    )


def sensors(found):
    return {key[8:]: value for key, value in found.parameters[TRACKER].items() if key.startswith("sensors.")}


def test_every_sensor_that_marks_goes_to_the_tracker_once(edited):
    camera = "topic: /points, data_type: PointCloud2"
    changes = sources(
        rear="topic: /back, obstacle_min_range: 0.2, max_obstacle_height: 2.0",
        again="topic: scan",
        low=f"{camera}, min_obstacle_height: 0.05, max_obstacle_height: 0.4",
        high=f"{camera}, min_obstacle_height: 0.3, max_obstacle_height: 1.2, obstacle_max_range: 4",
        clearing="topic: /other, marking: false",
    )
    found = edited(*changes, *layer(SONARS))
    assert sensors(found) == {
        "lidar.topic": "/scan", "lidar.data_type": "LaserScan",
        "rear.topic": "/back", "rear.data_type": "LaserScan", "rear.obstacle_min_range": 0.2,
        "low.topic": "/points", "low.data_type": "PointCloud2", "low.min_obstacle_height": 0.05,
        "low.max_obstacle_height": 1.2, "low.obstacle_max_range": 4.0,
        "sonar_left.topic": "/sonar/left", "sonar_left.data_type": "Range",
        "sonar_right.topic": "/sonar/right", "sonar_right.data_type": "Range",
    }  # fmt: skip
    assert settings_of(found).robot.height == 1.2
    assert not any(key.startswith("sensors.") for key in found.parameters[PLANNER])
    simulated = edited(*changes, *layer(SONARS), has_simulator=True)
    assert sensors(simulated) == {"lidar.topic": "/scan", "lidar.data_type": "LaserScan"}


def test_a_cloud_alone_is_enough_to_drive_by(edited):
    temporal = "plugin: spatio_temporal_voxel_layer/SpatioTemporalVoxelLayer, observation_sources: top off"
    temporal += ", top: {topic: /points, obstacle_range: 8.0}, off: {topic: /b, enabled: false}"
    found = edited(LIDAR, f"{LIDAR}\n        enabled: false", *layer(temporal))
    assert [(each.topic, each.data_type) for each in found.sensors.values()] == [("/points", "PointCloud2")]
    assert settings_of(found).lidar.range == 8.0 and "scan" not in found.topics


def test_the_remapping_of_scan_hides_no_lidar(edited):
    found = edited("topic: /scan", "topic: /front", *sources(second="topic: /scan"))
    assert found.topics["scan"] == "/scan" and len(found.sensors) == 2


def test_a_source_that_is_only_listed_is_not_waited_for(edited):
    found = edited("observation_sources: lidar", "observation_sources: lidar ghost")
    assert list(found.sensors) == ["lidar"] and "ghost is listed but not described" in found.warnings[0]


def test_own_sensors_replace_those_of_the_file(edited):
    found = edited(own="sensors.front.topic: /front")
    assert sensors(found) == {"front.topic": "/front", "front.data_type": "LaserScan"}
    assert found.topics["scan"] == "/front"


def test_layers_in_a_container_are_read(edited):
    found = edited(*layer(f"plugin: 'nav2_costmap_2d::PluginContainerLayer', plugins: [a], a: {{{SONARS}}}"))
    assert list(found.sensors) == ["lidar", "sonar_left", "sonar_right"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (layer("plugin: 'my_robot::CliffLayer'"), "extra is a my_robot::CliffLayer"),
        (layer("plugin: 'my_robot::ObstacleLayer'"), "extra is a my_robot::ObstacleLayer"),
        (layer("plugin: 'nav2_costmap_2d::BinaryFilter', filter_info_topic: a"), "BinaryFilter"),
        (layer("plugin: 'nav2_costmap_2d::StaticLayer', map_topic: /stairs"), "a second map"),
        (layer("topic: a"), "names no plugin"),
        ((LIDAR, "lidar: {marking: false}", *layer(SONARS)), "only sensors are Range sensors"),
        ((MPPI, "      {plugin: 'my_robot::Controller', pace: 0.1}\n"), "limits cannot be read"),
        (("{enabled: true, way", "{plugin: 'nav2_waypoint_follower::InputAtWaypoint', way"), "only wait"),
        ((*MONITOR, "A.type", "B.type"), "the polygon A, which has no type"),
    ],
)
def test_a_loss_stops_the_launch_until_the_line_that_it_gives_is_added(edited, tmp_path, changes, reason):
    with pytest.raises(InvalidInput, match=reason) as refusal:
        edited(*changes)
    with (tmp_path / "nav2.yaml").open("a") as file:
        file.write(str(refusal.value).splitlines()[-1])
    found = translate(tmp_path / "nav2.yaml")
    assert any(each.startswith("Going without") for each in found.warnings)
    assert "accept_losses" not in found.parameters[PLANNER]


def test_a_layer_that_is_disabled_is_no_loss_and_accepting_one_accepts_no_other(edited):
    assert list(edited(*layer("plugin: 'my_robot::CliffLayer', enabled: false")).sensors) == ["lidar"]
    with pytest.raises(InvalidInput, match=r"accept_losses: \[other, extra\]"):
        edited(*layer("plugin: 'my_robot::CliffLayer'"), own="accept_losses: [other]")


def test_commands_go_through_the_monitor_in_the_type_that_it_reads(edited):
    found = edited(*MONITOR, "max_retries: 3", "dock_plugins: [a]", own="enable_stamped_cmd_vel: true")
    assert list(found.servers) == ["collision_monitor", "docking_server"]
    assert all(
        each["enable_stamped_cmd_vel"] for each in (*found.servers.values(), found.parameters[TRACKER])
    )
    assert found.topics["cmd_vel"] == "cmd_vel_smoothed"
    named = *MONITOR, "polygons", "cmd_vel_in_topic: raw, cmd_vel_out_topic: base, polygons"
    assert edited(*named).topics["cmd_vel"] == "raw"
    for without in (
        edited(*named, own="accept_losses: [collision_monitor]"),
        edited(*named, has_simulator=True),
    ):
        assert not without.servers and without.topics["cmd_vel"] == "base"


def test_a_server_that_is_not_installed_is_a_loss(edited):
    with pytest.raises(InvalidInput, match="nav2_collision_monitor is not installed"):
        edited(*MONITOR, packages=["nav2_lifecycle_manager"])
