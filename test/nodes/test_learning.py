"""The nodes measure the robot, and the tracker remembers it."""

import json

import pytest
from support.rig import LOCKSTEP, PATIENCE

from mcmp_ros.nodes.runtime.processes import stop_processes

ROBOT = {
    "robot.model": "unicycle", "robot.speed": 0.6, "robot.max_speed": 1.0, "robot.max_acceleration": 2.0,
    "robot.max_turn_rate": 2.0, "planner.samples": 400, "mission.replan_period": 3.0,
}  # fmt: skip


def test_a_delay_beyond_the_declared_one_is_learnt_and_remembered(make_rig, tmp_path):
    kept = tmp_path / "learnt.yaml"
    kept.write_text("damaged: [")
    rig = make_rig(
        ROBOT | LOCKSTEP | {"learnt_file": str(kept), "robot.delay": 0.1}, robot=False
    ).run_in_lockstep()
    rig.late_steps = 4
    rig.start("watched_planner", "watched_tracker").reset()
    rig.drive((4.0, 2.5))
    assert "The base obeys" in rig.certificate(mission="waiting")["message"]
    rig.arrival()
    rig.until(lambda: "delay" in kept.read_text(), "the file")
    assert "learns its errors afresh" in rig.log("tracker")
    assert all("kernel" not in rig.log(node).partition("Ready.")[2] for node in rig.processes)

    stop_processes([rig.processes.pop("tracker")], PATIENCE)
    rig.start("tracker")
    learnt = json.loads(rig.send((2.0, 2.0), status="ok")["learnt"])
    assert learnt["robot.delay"] + learnt["robot.lag"] == pytest.approx(0.4, abs=0.08)
    assert "Starting from the errors in" in rig.log("tracker")


def test_nodes_that_were_told_only_the_body_and_the_limits_drive_and_learn(make_rig):
    rig = make_rig(ROBOT | LOCKSTEP, robot=False).run_in_lockstep()
    rig.is_calibrated, rig.late_steps = False, 2
    rig.start("planner", "tracker").reset()
    rig.move_to(1.5, 2.0)
    first = json.loads(rig.send((4.5, 2.5), status="ok")["learnt"])
    rig.arrival()
    later = json.loads(rig.send((2.5, 2.0), status="ok")["learnt"])
    assert later["noise.latency"] < first["noise.latency"] / 2 and later["noise.bias"] == 0.08
    assert later["robot.delay"] + later["robot.lag"] == pytest.approx(0.2, abs=0.06)
