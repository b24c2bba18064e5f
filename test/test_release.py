"""What the first release shipped keeps working, with its results. Never edit test/data/release_1.

It holds the examples of that release's manual, its data, two of its plans, and in plans.json the cost and the
bound that it gave each scenario, and each parameter file on the demo's trip.
"""

import json

import pytest
from support.cases import DATA, planned
from support.examples import run_examples

from mcmp_ros import load_scenario
from mcmp_ros.cli.main import main
from mcmp_ros.files.parameter_file import load_parameters

RELEASE = DATA / "release_1"
PLANS = json.loads((RELEASE / "plans.json").read_text())


@pytest.mark.parametrize("page", sorted(RELEASE.glob("manual/*.md")), ids=lambda page: page.stem)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch, capsys):
    run_examples(page, RELEASE, tmp_path, monkeypatch, capsys)


@pytest.mark.parametrize("name", PLANS)
def test_a_stored_file_keeps_its_plan(name):
    if name.startswith("scenarios/"):
        case = load_scenario(RELEASE / name)
    else:
        changes = load_parameters(RELEASE / name)[0].values()
        case = load_scenario(RELEASE / "maps/demo.yaml", start=(1, 1), goal=(8.8, 5), changes=changes)
    plan, then = planned(case), PLANS[name]
    # Another CPU's rounding can send the search another way, so the tolerances are those between seeds.
    assert plan.require()[1].holds
    assert plan.cost == pytest.approx(then["cost"], rel=0.01)
    assert plan.certificate.upper_bound == pytest.approx(then["upper_bound"], rel=0.3)


def certified(scenario, stored, capsys, *options):
    assert main(["certify", str(RELEASE / "scenarios" / scenario), str(stored), "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_stored_result_opens_and_keeps_its_keys_and_its_risk(capsys):
    stored = RELEASE / "result_format_1.json"
    then, now = json.loads(stored.read_text()), certified("thin_wall.yaml", stored, capsys, "--seed", "1")
    assert then.keys() <= now.keys()
    assert all(then[part].keys() <= now[part].keys() for part in ("trajectory", "certificate", "timing"))
    assert now["cost"] == pytest.approx(then["cost"])
    risk = then["certificate"]["collision_probability"]
    assert now["certificate"]["collision_probability"] == pytest.approx(risk, rel=0.15)


def test_a_stored_plan_for_a_base_with_limits_still_certifies(capsys):
    now = certified("differential_bias.yaml", RELEASE / "differential_bias.json", capsys)
    assert now["cost"] == pytest.approx(PLANS["scenarios/differential_bias.yaml"]["cost"], rel=1e-4)
