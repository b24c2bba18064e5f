"""What each release shipped keeps working, with its results. Never edit test/data/release_*.

Each folder was made by its release, and holds only the files that differ from the earlier releases':
- manual/ has the examples of its pages, and config/, gazebo/, maps/ and scenarios/ have its data;
- plans.json has the cost and the bound of each scenario, and of each parameter file on the demo's trip;
- results are what `mcmp plan` wrote for the scenario of that name;
- records/ has its campaigns, and campaigns.json the command and the result of each.
"""

import json
import shutil

import numpy as np
import pytest
from support.cases import DATA, planned
from support.examples import run_examples

from mcmp_ros import load_scenario
from mcmp_ros.cli.main import main
from mcmp_ros.files.parameter_file import load_parameters

RELEASES = FIRST, SECOND = [DATA / "release_1", DATA / "release_2"]
PAGES = [(release, page.name) for release in RELEASES for page in sorted(release.glob("manual/*.md"))]
PLANS = {release: json.loads((release / "plans.json").read_text()) for release in RELEASES}
CAMPAIGNS = json.loads((SECOND / "campaigns.json").read_text())


def short(value):
    return getattr(value, "name", None)


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    """By release, a folder with all of its files."""
    folders = {release: tmp_path_factory.mktemp(release.name) for release in RELEASES}
    for number, release in enumerate(RELEASES, 1):
        for layer in RELEASES[:number]:
            shutil.copytree(layer, folders[release], dirs_exist_ok=True)
    return folders


@pytest.fixture
def mcmp(shipped, monkeypatch, capsys):
    """Runs a command among the second release's files, and gives its exit status and its JSON."""
    monkeypatch.chdir(shipped[SECOND])
    monkeypatch.setenv("MCMP_THREADS", "1")
    return lambda *words: (main([*map(str, words), "--json"]), json.loads(capsys.readouterr().out))


@pytest.mark.parametrize(("release", "page"), PAGES, ids=short)
def test_the_manuals_examples_run(release, page, shipped, tmp_path, monkeypatch, capsys):
    run_examples(release / "manual" / page, shipped[release], tmp_path, monkeypatch, capsys)


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each in PLANS for name in PLANS[each]], ids=short
)
def test_a_stored_file_keeps_its_plan(release, name, shipped):
    folder, then = shipped[release], PLANS[release][name]
    if name.startswith("scenarios/"):
        case = load_scenario(folder / name)
    else:
        changes = load_parameters(folder / name)[0].values()
        case = load_scenario(folder / "maps/demo.yaml", start=(1, 1), goal=(8.8, 5), changes=changes)
    plan = planned(case)
    assert plan.require()[1].holds
    if "drive: differential" in (folder / name).read_text():
        assert case.settings.robot.model == "unicycle" and plan.cost <= then["cost"]
    elif case.settings.lidar.range:  # The certificate now counts on the surfaces as they will be seen.
        assert 0.95 * then["cost"] < plan.cost < 1.01 * then["cost"]
    else:
        # Another CPU's rounding can send the search another way, so the tolerances are those between seeds.
        assert plan.cost == pytest.approx(then["cost"], rel=0.01)
        assert plan.certificate.upper_bound == pytest.approx(then["upper_bound"], rel=0.3)


@pytest.mark.parametrize(
    ("scenario", "stored"),
    [
        ("thin_wall", "result_format_1.json"),
        ("paper_di2", "results/paper_di2.json"),
        ("jackal_doors", "results/jackal_doors.json"),
    ],
)
def test_a_stored_result_opens_and_keeps_its_keys_and_its_risk(scenario, stored, mcmp, shipped):
    then = json.loads((shipped[SECOND] / stored).read_text())
    status, now = mcmp("certify", f"scenarios/{scenario}.yaml", stored, "--seed", 1, "--alpha", 0.02)
    assert status == 0 and then.keys() <= now.keys()
    # Positions alone do not fix a double integrator's controls, and so not its cost.
    has_controls = then["trajectory"].pop("accelerations", None) is not None
    assert all(then[part].keys() <= now[part].keys() for part in ("trajectory", "certificate", "timing"))
    assert now["cost"] == (None if has_controls else pytest.approx(then["cost"]))
    risk = then["certificate"]["collision_probability"]
    assert now["certificate"]["collision_probability"] == pytest.approx(risk, rel=0.15)


@pytest.mark.parametrize("stored", ["differential_bias.json", "results/differential_bias.json"])
def test_a_stored_plan_of_the_offset_point_certifies_as_a_path_for_the_axle(stored, mcmp, shipped):
    then = json.loads((shipped[SECOND] / stored).read_text())["trajectory"]
    status, now = mcmp("certify", "scenarios/differential_bias.yaml", stored)
    assert status == 0 and now["trajectory"]["positions"] == then["positions"] and "yaws" in now["trajectory"]


def test_such_a_plan_is_timed_again_where_the_axle_cannot_keep_up(mcmp, shipped, tmp_path, caplog):
    words = "certify", "scenarios/differential_bias.yaml"
    stored = shipped[SECOND] / "results/differential_bias_unrefined.json"
    then, (status, now) = json.loads(stored.read_text())["trajectory"], mcmp(*words, stored)
    assert status == 0 and "timed again" in caplog.text
    apart = np.array(now["trajectory"]["positions"])[:, None] - then["positions"]
    assert np.linalg.norm(apart, axis=2).min(axis=1).max() < 0.03  # Half a step.
    (tmp_path / "foreign.json").write_text(json.dumps({"trajectory": then}))
    assert mcmp(*words, tmp_path / "foreign.json")[0] == 2  # Another planner's timing is its own.


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_complete_record_gives_its_result_and_its_report(name, mcmp, shipped, tmp_path):
    then, record, report = CAMPAIGNS[name], f"records/{name}.jsonl", tmp_path / "report.html"
    status, now = mcmp(*then["command"].split(), "--record", record, "--report", report)
    assert status == 0 and now.pop("from_another_version")
    for document in (now, now.get("movers", {})):  # SciPy's last digits are its own.
        if document:
            document["interval"] = pytest.approx(document["interval"])
    assert then["result"] == now
    assert now["message"] in report.read_text(encoding="utf-8")
    assert (shipped[SECOND] / record).read_bytes() == (SECOND / record).read_bytes()


def test_trips_of_the_offset_point_are_neither_added_to_nor_replayed(mcmp, tmp_path):
    words = *CAMPAIGNS["differential_bias"]["command"].split(), "--record", "records/differential_bias.jsonl"
    for more in (("--episodes", 4), ("--replay", 1, "--plot", tmp_path / "trip.png")):
        status, answer = mcmp(*words, *more)
        assert status == 2 and "another version" in answer["message"]
    assert "alpha was 0.5 and is 0.4" in mcmp(*words, "--alpha", 0.4)[1]["message"]
