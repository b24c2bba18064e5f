"""The command line, as an outside program sees it."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from support.cases import ROOT, reference_file

from mcmp_ros.cli import demo
from mcmp_ros.cli.main import COMMANDS, build_parser, main

ROOM = """
world:
  bounds: [[0, 4], [0, 3]]
  obstacles:
  - box: {min: [1.8, 0], max: [2.2, 1.8]}
start: [1, 1]
goal: [3, 1]
"""
RESULT_KEYS = {"format", "status", "message", "cost", "trajectory", "certificate", "timing"}
CERTIFICATE_KEYS = {
    *("alpha", "collision_probability", "standard_error", "upper_bound", "confidence", "particles", "seed")
}
CORNERS = [[1, 1], [1.45, 2.2], [2.55, 2.2], [3, 1]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "room.yaml").write_text(ROOM)
    return tmp_path


@pytest.fixture
def mcmp(capsys):
    """Runs a command line with --json, and returns the exit status and the one object printed."""

    def run(*words):
        status = main([*(str(word) for word in words), "--json"])
        return status, json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def process(*words, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "mcmp_ros", *words],
        env=os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("variables", {}),
        stderr=subprocess.PIPE,
        **options,
    )


def write_path(folder, positions):
    (folder / "path.json").write_text(json.dumps({"trajectory": {"positions": positions}}))
    return "path.json"


def colours(path):
    with Image.open(path) as picture:
        return {f"#{r:02x}{g:02x}{b:02x}" for _, (r, g, b) in picture.convert("RGB").getcolors(1 << 24)}


def test_plan_gives_the_documented_result(mcmp, folder):
    status, result = mcmp("plan", "room.yaml", "--alpha", "1e-3", "--seed", 7, "-o", "result.json")
    assert (status, result["format"], result["status"], result["message"]) == (0, 1, "ok", "")
    assert result.keys() == RESULT_KEYS
    certificate, trajectory = result["certificate"], result["trajectory"]
    assert certificate.keys() == CERTIFICATE_KEYS
    assert (certificate["alpha"], certificate["confidence"], certificate["seed"]) == (1e-3, 0.99, 7)
    assert 0 < certificate["collision_probability"] < certificate["upper_bound"] <= 1e-3
    steps = np.diff(trajectory["positions"], axis=0)
    np.testing.assert_allclose(np.array(trajectory["positions"])[[0, -1]], [[1, 1], [3, 1]])
    np.testing.assert_allclose(steps, trajectory["dt"] * np.array(trajectory["velocities"][:-1]), atol=1e-12)
    assert result["cost"] == pytest.approx(np.linalg.norm(steps, axis=1).sum())
    assert result["timing"].keys() == {"offline_s", "online_s"}
    assert json.loads((folder / "result.json").read_text()) == result


def test_a_seed_fixes_the_result_and_refinement_only_helps(mcmp):
    first, again, other, plain = (
        mcmp("plan", "room.yaml", *words)[1] | {"timing": None}
        for words in ([], [], ["--seed", 1], ["--no-refine"])
    )
    assert first == again
    assert first["certificate"]["collision_probability"] != other["certificate"]["collision_probability"]
    assert first["cost"] < plain["cost"]


def test_a_map_takes_start_and_goal(mcmp):
    status, result = mcmp("plan", ROOT / "maps/demo.yaml", "--start", 1, 1, "--goal", 8.8, 5)
    assert (status, result["trajectory"]["positions"][-1]) == (0, [8.8, 5])


@pytest.mark.parametrize(
    ("expected", "words"),
    [
        ("start_outside_map", "--start -1e-1 1"),
        ("goal_outside_map", "--goal 9 1"),
        ("start_occupied", "--start 2 1"),
        ("goal_occupied", "--goal 2.3 1"),
        ("no_path", "--start 0.1 1 --goal 3.9 1 --set robot.radius=1.3"),
        ("too_risky", "--start 1.59 1"),
        ("timeout", "--time-budget 1e-9"),
    ],
)
def test_a_failure_has_its_status_and_keeps_the_earlier_result(mcmp, folder, expected, words):
    (folder / "result.json").write_text("earlier")
    status, result = mcmp("plan", "room.yaml", *words.split(), "-o", "result.json")
    assert (status, result["status"], result["trajectory"]) == (1, expected, None)
    assert result.keys() == RESULT_KEYS
    assert result["message"]
    assert (folder / "result.json").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fly", "invalid choice"),
        ("plan", "SCENARIO"),
        ("plan gone.yaml", "gone.yaml: Cannot read"),
        ("plan .", "Is a directory"),
        ("plan path.json", "Unknown key 'trajectory'"),
        ("plan room.yaml --alhpa 0.1", "--alhpa"),
        ("plan room.yaml --alpha 1%", "--alpha"),
        ("plan room.yaml --alpha 0", "alpha must be from"),
        ("plan room.yaml --alpha nan", "alpha must be from"),
        ("plan room.yaml --seed -1", "seed must be from"),
        ("plan room.yaml --start 1", "start must hold 2"),
        ("plan room.yaml --goal inf 1", "goal must be finite"),
        ("plan room.yaml --set robot.raduis=1", "Did you mean 'robot.radius'"),
        ("plan room.yaml --set robot.radius", "KEY=VALUE"),
        ("plan room.yaml --set noise.process=[1,", "noise.process"),
        ("plan room.yaml --set planner.samples=1e7", "planner.samples must be from"),
        ("plan room.yaml --set robot.dt=1e-4 --set robot.speed=1e-3", "limit"),
        ("plan room.yaml --plot plan.txt", "must end in .png"),
        ("plan room.yaml --plot gone/plan.png", "no folder"),
        ("plan room.yaml -o .", "it is a folder"),
        ("plan room.yaml -o room.yaml", "overwrite an input"),
        ("plan room.yaml -o a.png --plot ./a.png", "both name"),
        ("certify room.yaml gone.json", "gone.json: Cannot read"),
        ("certify path.json room.yaml", "Unknown key 'trajectory'"),
        ("certify room.yaml room.yaml", "No line holds a position"),
        ("certify room.yaml path.json", "The path is 3D"),
        ("certify room.yaml path.json -o path.json", "overwrite an input"),
        ("certify room.yaml path.json --particles 500", "--compare"),
        ("certify room.yaml path.json --compare --particles 0", "--particles must be from"),
        ("sweep room.yaml --alphas 0.1 2", "--alphas must be from"),
    ],
)
def test_bad_input_is_named_and_touches_no_file(mcmp, folder, words, cause):
    write_path(folder, [[1, 1, 1], [1, 1, 2]])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, result = mcmp(*words.split())
    assert (status, result["status"]) == (2, "invalid_input")
    assert result.keys() == RESULT_KEYS
    assert cause in result["message"]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_plot_never_replaces_the_maps_image(mcmp, folder):
    with Image.open(ROOT / "maps/demo.pgm") as image:
        image.save("map.png")
    (folder / "map.yaml").write_text((ROOT / "maps/demo.yaml").read_text().replace("demo.pgm", "map.png"))
    (folder / "scene.yaml").write_text("world: {map: map.yaml}")
    for source in ("map.yaml", "scene.yaml"):
        result = mcmp("plan", source, "--start", 1, 1, "--goal", 8.8, 5, "--plot", "map.png")[1]
        assert "overwrite an input" in result["message"]


@pytest.mark.parametrize(
    "name",
    [
        *("si2_around", "si2_corridor", "si2_rare", "si3_windows"),
        *("di2_smooth", "di3_smooth", "tb3_pillars", "thin_wall"),
    ],
)
def test_certify_agrees_with_brute_force(mcmp, name):
    path = reference_file(name)
    reference = json.loads(path.read_text())
    status, result = mcmp("certify", path.parent / reference["scenario"], path)
    found, truth = result["certificate"], reference["brute_force"]
    difference = found["collision_probability"] - truth["collision_probability"]
    assert abs(difference) <= 4 * math.hypot(found["standard_error"], truth["standard_error"])
    assert found["standard_error"] <= 0.05 * found["collision_probability"]
    holds = truth["collision_probability"] < found["alpha"]
    assert (status, result["status"]) == ((0, "ok") if holds else (1, "too_risky"))


def test_the_summary_names_the_slack_where_it_could_buy_safety(capsys):
    def mentions(*words):
        main(["plan", "room.yaml", *words])
        return sum("planner.slack" in line for line in capsys.readouterr().out.splitlines())

    assert mentions() == 1
    assert mentions("--set", "planner.slack=0.01") == mentions("--json") == 0
    assert mentions("--goal", "0.8", "1") == mentions("--goal", "2", "1") == 0  # No risk, and no plan.


@pytest.mark.parametrize(("words", "slack"), [([], 0.02), (["--set", "planner.slack=0"], 0.0)])
def test_the_demo_takes_a_slack_unless_told_otherwise(words, slack):
    arguments = build_parser("demo").parse_args(["demo", *words])
    assert demo.scenario_of(arguments, ROOT / "maps/demo.yaml").settings.planner.slack == slack


def test_a_world_for_the_nodes_is_checked_against_their_parameters(folder, capsys):
    words = ["world", str(ROOT / "maps/demo.yaml"), "-o", "world.sdf", "--pose", "1", "1", "0.5", "--params"]
    assert main([*words, str(ROOT / "config/planner.yaml")]) == 2
    assert "needs robot.model: unicycle" in capsys.readouterr().err
    assert main([*words, str(ROOT / "gazebo/parameters.yaml")]) == 0
    assert "<pose>1 1 0 0 0 0.5</pose>" in (folder / "world.sdf").read_text()


def test_another_planners_corners_are_resampled_on_request(mcmp, folder, caplog):
    path = write_path(folder, CORNERS)
    assert mcmp("certify", "room.yaml", path)[1]["trajectory"]["positions"] == CORNERS
    assert "--resample" in caplog.text
    status, result = mcmp("certify", "room.yaml", path, "--resample")
    assert status == 0
    assert np.linalg.norm(result["trajectory"]["velocities"], axis=1).max() <= 0.5 + 1e-9
    assert result["cost"] == pytest.approx(np.linalg.norm(np.diff(CORNERS, axis=0), axis=1).sum(), abs=2e-3)


@pytest.mark.parametrize(
    ("positions", "expected", "risk"),
    [([[1, 1], [3, 1]], 1, 1.0), ([[2, 1]], 1, 1.0), ([[-50, 1]], 0, 0.0), ([[-50, 1]] * 3, 0, 0.0)],
)
@pytest.mark.parametrize("extra", [[], ["--resample", "--compare", "--particles", 100]])
def test_certain_outcomes_still_get_a_certificate(mcmp, folder, positions, expected, risk, extra):
    status, result = mcmp("certify", "room.yaml", write_path(folder, positions), *extra)
    assert (status, result["certificate"]["collision_probability"]) == (expected, risk)
    assert ("even without noise" in result["message"]) == bool(expected)


def test_compare_sets_the_estimators_side_by_side(mcmp, folder, capsys):
    words = ["certify", "room.yaml", write_path(folder, CORNERS), "--resample", "--compare"]
    result = mcmp(*words, "--set", "robot.radius=0.34")[1]
    risk, comparison = result["certificate"]["collision_probability"], result["comparison"]
    assert list(comparison["approximations"]) == ["additive", "multiplicative", "conditional_multiplicative"]
    assert comparison["approximations"]["additive"] > risk
    estimators = comparison["estimators"]
    assert list(estimators) == ["plain", "control_variate", "importance", "both", "conditioned"]
    for estimate in estimators.values():
        error = math.hypot(estimate["standard_error"], result["certificate"]["standard_error"])
        assert abs(estimate["collision_probability"] - risk) <= 4 * error
        assert estimate["convergence"][-1]["particles"] == estimate["particles"] >= 20_000
    assert estimators["both"]["standard_error"] < estimators["plain"]["standard_error"]
    assert "#9467bd" in colours("mcmp_compare.png")  # The fifth curve.
    main([*words, "--particles", "100"])
    assert "conditional multiplicative" in capsys.readouterr().out


def test_sweep_shows_what_safety_costs(mcmp):
    status, result = mcmp("sweep", "room.yaml", "--start", 1.42, 1, "--alphas", 1e-3, 0.1, 1e-9)
    assert status == 0
    assert [(plan["alpha"], plan["status"]) for plan in result["plans"]] == [
        *((0.1, "ok"), (1e-3, "ok"), (1e-9, "too_risky"))
    ]
    assert result["plans"][0]["cost"] < result["plans"][1]["cost"]
    assert "#d32f2f" in colours("mcmp_sweep.png")  # The failure's cross.


@pytest.mark.parametrize("scenario", ["room.yaml", ROOT / "scenarios/paper_si3.yaml"], ids=["2D", "3D"])
def test_the_picture_holds_the_plan(mcmp, scenario):
    assert mcmp("plan", scenario, "--plot", "plan.png")[0] == 0
    assert {"#1565c0", "#2e7d32", "#ef6c00"} <= colours("plan.png")


def test_a_failure_is_drawn_and_a_files_name_stays_text(mcmp):
    name = r"é $\frac$ <b>.yaml"
    shutil.copy("room.yaml", name)
    assert mcmp("plan", name, "--goal", 2, 1, "--plot", "plan.svg")[0] == 1
    drawing = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    assert "goal_occupied" in ElementTree.tostring(ElementTree.parse("plan.svg", drawing).getroot()).decode()


@pytest.mark.parametrize("words", [[], ["--version"], *([name, "--help"] for name in COMMANDS)], ids=str)
def test_help(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(words)
    assert "mcmp " in capsys.readouterr().out


def test_a_bug_is_reported_without_a_traceback(monkeypatch, capsys):
    monkeypatch.setattr("mcmp_ros.cli.plan.Planner", None)
    assert main(["plan", "room.yaml"]) == 2
    assert capsys.readouterr().err.startswith("mcmp: Internal error, TypeError")


def test_an_ascii_terminal_gets_the_summary():
    run = process("plan", "room.yaml", stdout=subprocess.PIPE, variables={"PYTHONIOENCODING": "ascii"})
    assert run.communicate()[0].startswith(b"Certified for ")
    assert run.returncode == 0


def test_a_closed_pipe_or_a_full_disk_gives_no_traceback():
    piped = process("plan", "gone.yaml", "--json", stdout=subprocess.PIPE)
    piped.stdout.close()
    with open("/dev/full", "w") as full:
        stuck = process("plan", "gone.yaml", "--json", stdout=full)
    for run, expected in ((piped, 141), (stuck, 2)):
        with run:
            assert all(line.startswith(b"mcmp: ") for line in run.stderr)
        assert run.returncode == expected


def test_ctrl_c_is_cancelled():
    os.mkfifo("slow.yaml")
    # A shell's background jobs ignore SIGINT, and hand that on to their children.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = process("plan", "slow.yaml", "--json", stdout=subprocess.PIPE)
    signal.signal(signal.SIGINT, inherited)
    with open("slow.yaml", "w"):  # Returns once the command is reading.
        run.send_signal(signal.SIGINT)
    output, errors = run.communicate()
    assert (run.returncode, json.loads(output)["status"], errors) == (
        130,
        "cancelled",
        b"mcmp: Interrupted.\n",
    )
