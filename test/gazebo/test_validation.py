"""The worlds for current Gazebo, judged by libsdformat."""

import subprocess
from pathlib import Path

import pytest

from mcmp_ros.cli.main import main
from mcmp_ros.files.resources import resource_path

SHAPES = """
world:
  bounds: [[0, 6], [0, 6]]
  obstacles:
    - polygon: [[2, 2], [4, 2], [3, 3], [4, 4], [2, 4]]
    - circle: {center: [5, 1], radius: 0.3}
    - box: {min: [0, 5], max: [1, 6]}
"""


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def validate(tmp_path_factory):
    packages = [line.split()[0] for line in output_of("pkg-config", "--list-all").splitlines()]
    newest = max(
        (name for name in packages if name.startswith("sdformat")), key=lambda name: (len(name), name)
    )
    program = tmp_path_factory.mktemp("sdformat") / "validate_sdf"
    flags = output_of("pkg-config", "--cflags", "--libs", newest).split()
    subprocess.run(
        ["g++", "-std=c++17", Path(__file__).with_name("validate_sdf.cc"), "-o", program, *flags], check=True
    )
    return lambda path: subprocess.run(
        [program, path], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


@pytest.fixture
def shapes(tmp_path):
    (tmp_path / "shapes.yaml").write_text(SHAPES)
    return tmp_path / "shapes.yaml"


def exported(source, folder):
    assert main(["world", str(source), "-o", str(folder / "world.sdf")]) == 0
    return folder / "world.sdf"


@pytest.mark.parametrize("source", ["maps/demo.yaml", "scenarios/paper_si3.yaml", None])
def test_exported_worlds_are_valid(validate, source, shapes, tmp_path):
    verdict = validate(exported(resource_path(source) if source else shapes, tmp_path))
    assert (verdict.returncode, verdict.stdout) == (0, "")


@pytest.mark.parametrize(
    "outline", ["[0.2, 0.1, -0.3, 0.1, -0.3, -0.1, 0.2, -0.1]", "[0.3, 0, -0.2, 0.2, -0.1, 0, -0.2, -0.2]"]
)
def test_robots_with_a_footprint_are_valid(validate, shapes, tmp_path, outline):
    shapes.write_text(f"{SHAPES}robot: {{model: unicycle, footprint: {outline}}}")
    world = exported(shapes, tmp_path)
    verdict = validate(world)
    assert (verdict.returncode, verdict.stdout) == (0, "") and "bumper" in world.read_text()


def test_a_robot_with_a_lidar_is_valid(validate, shapes, tmp_path):
    shapes.write_text(f"{SHAPES}robot: {{model: unicycle}}\nlidar: {{range: 8}}")
    world = exported(shapes, tmp_path)
    verdict = validate(world)
    assert (verdict.returncode, verdict.stdout) == (0, "") and "gpu_lidar" in world.read_text()


def test_the_robot_alone_is_valid(validate):
    verdict = validate(resource_path("gazebo/robot.sdf"))
    assert (verdict.returncode, verdict.stdout) == (0, "")


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("mu2>", "mu3>"), ("<child>left_wheel", "<child>no_wheel"), ("<ixx>0.02", "<ixx>-0.02")],
)
def test_a_broken_world_is_not(validate, shapes, tmp_path, right, wrong):
    world = exported(shapes, tmp_path)
    world.write_text(world.read_text().replace(right, wrong))
    assert validate(world).returncode == 1
