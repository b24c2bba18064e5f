from pathlib import Path

import numpy as np
import pytest

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import save_map
from mcmp_ros.files.scenario import load_scenario, load_world
from mcmp_ros.settings import Settings
from mcmp_ros.world.grid import Grid

LEAST = {"world": "{bounds: [[0, 4], [0, 3]]}", "start": "[1, 1]", "goal": "[3, 2]"}


@pytest.fixture
def load(tmp_path):
    def load(keys):
        lines = [f"{key}: {value}\n" for key, value in (LEAST | keys).items() if value is not None]
        (tmp_path / "scene.yaml").write_text("".join(lines), encoding="utf-8")
        return load_scenario(tmp_path / "scene.yaml")

    return load


@pytest.fixture
def room(tmp_path):
    (tmp_path / "mes cartes").mkdir()
    save_map(Grid(np.array([[0, -1, 100]], dtype=np.int8), 1.0), tmp_path / "mes cartes/été.yaml")
    return tmp_path / "mes cartes/été.yaml"


def test_only_world_start_and_goal_are_required(load):
    scenario = load({"planner": ""})
    assert scenario.settings == Settings()
    assert (scenario.start.tolist(), scenario.goal.tolist()) == ([1, 1], [3, 2])


def test_keys_may_be_nested_or_dotted(load):
    settings = load({"robot": "{speed: '1'}", "robot.radius": "3e-1"}).settings
    assert (settings.robot.speed, settings.robot.radius) == (1.0, 0.3)
    assert load({"start": "['0.5', 1]"}).start.tolist() == [0.5, 1]


@pytest.mark.usefixtures("room")
def test_a_map_is_relative_to_the_scenario(load):
    assert load({"world": "{map: mes cartes/été.yaml}"}).world.blocked.tolist() == [[False, True, True]]
    free = load({"world": "{map: mes cartes/été.yaml, unknown: free}"})
    assert free.world.blocked.tolist() == [[False, False, True]]


@pytest.mark.usefixtures("room")
@pytest.mark.parametrize("name", ["mes cartes/e\u0301te\u0301.yaml", "mes cartes\\été.yaml"])
def test_a_path_written_on_macos_or_windows_is_found(load, name):
    assert load({"world": f"{{map: {name}}}"}).world.blocked.tolist() == [[False, True, True]]


def test_a_map_stands_in_for_a_scenario(room):
    scenario = load_scenario(room, start=(0.5, 0.5), goal=[1.5, 0.5], changes={"world.unknown": "free"})
    assert scenario.world.blocked.tolist() == [[False, False, True]]
    assert load_world(room)[1] == Settings()
    with pytest.raises(InvalidInput, match="--goal X Y"):
        load_scenario(room, start=(0.5, 0.5))


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("scenarios/*.yaml")), ids=lambda p: p.stem
)
def test_shipped_scenarios_have_clear_ends(path):
    scenario = load_scenario(path)
    assert scenario.world.clearance([scenario.start, scenario.goal]).min() > scenario.settings.robot.radius


def with_obstacle(text):
    return {"world": f"{{bounds: [[0, 4], [0, 3]], obstacles: [{text}]}}"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"robot": "{raduis: 1}"}, "'robot.raduis'. Did you mean 'robot.radius'"),
        ({"robbot": "{radius: 1}"}, "Did you mean 'robot'"),
        ({"dt": "1"}, "Did you mean 'robot.dt'"),
        ({"planner": "{alpha: 0.1}"}, "Did you mean 'alpha'"),
        ({"world": "{bounds: [[0, 1], [0, 1]], obstacle: []}"}, "Did you mean 'world.obstacles'"),
        ({"robot": "{radius: 1}", "robot.radius": "2"}, "twice"),
        ({"robot": "0.3"}, "robot must hold keys"),
        ({"alpha": ""}, "alpha has no value"),
        ({"alpha": "1%"}, "alpha must be a number"),
        ({"alpha": ".nan"}, "alpha must be from"),
        ({"noise": "{process: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}"}, "noise.process must be a number or 2×2"),
        ({"planner": "{samples: 1e9}"}, "planner.samples"),
        ({"start": None}, "no start"),
        ({"start": "[1, 2, 3]"}, "start must hold 2 numbers"),
        ({"goal": "[1, yes]"}, "goal must hold numbers"),
        ({"world": None}, "no world"),
        ({"world": "{map: a.yaml, obstacles: []}"}, "not both"),
        ({"world": "{map: gone.yaml}"}, "gone.yaml: Cannot read"),
        ({"world": "{map: scene.yaml}"}, "lacks image"),
        ({"world": "{bounds: [[0, 4], [0, 3]], obstacles: {box: 1}}"}, "must be a list"),
        (with_obstacle("{circle: {centre: [1, 1], radius: 1}}"), "obstacle 1 .*Did you mean 'center'"),
        (with_obstacle("{circle: {center: [1, 1], radius: on}}"), "radius must hold numbers"),
        (with_obstacle("{box: {min: [1, 1]}}"), "needs min and max"),
        (with_obstacle("{poligon: []}"), "Did you mean 'polygon'"),
        (with_obstacle("{box: , min: [0, 0], max: [1, 1]}"), "indented"),
        (with_obstacle("{box: {min: [0, 0, 0], max: [1, 1, 1]}}"), "2D world"),
    ],
)
def test_refusals_name_the_file_and_the_key(load, keys, words):
    with pytest.raises(InvalidInput, match=f"scene.yaml: .*{words}"):
        load(keys)
