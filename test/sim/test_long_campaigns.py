"""Records, clusters, reports and replays. A benchmark kills real workers, on separate networks."""

import html
import json
import re
import shlex
import socket
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from PIL import Image

from mcmp_ros import Circle, InvalidInput, McmpError, Scenario, World, load_scenario
from mcmp_ros.cli import simulate
from mcmp_ros.cli.main import main
from mcmp_ros.sim import campaign as campaigns
from mcmp_ros.sim import cluster, record
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.outcome import Outcome

SCENARIO = """
world: {bounds: [[0, 3], [0, 2]], obstacles: [{circle: {center: [1.5, 0.8], radius: 0.3}}]}
robot: {speed: 2.0, dt: 0.3}
planner: {samples: 200}
start: [0.3, 1]
goal: [2.7, 1]
alpha: 0.4
"""


@dataclass(frozen=True, eq=False)
class LaterScenario(Scenario):
    more: tuple = ()


@pytest.fixture(scope="module", autouse=True)
def small_batches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(campaigns, "_BATCH", 4)
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_batches):
    """A campaign of four batches, the last one short, with its outcome and its record's text."""
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "s.yaml").write_text(SCENARIO)
    campaign = Campaign(load_scenario(folder / "s.yaml"), 14)
    outcome = campaign.run(processes=1, record=folder / "r.jsonl")
    assert 0 < outcome.collisions < 14
    return campaign, outcome.document(), (folder / "r.jsonl").read_text()


@pytest.fixture
def ran(monkeypatch):
    """The first trip of each batch that is run."""
    firsts, run_batch = [], Campaign.run_batch

    def noted(campaign, planner, batch):
        firsts.append(batch.start)
        return run_batch(campaign, planner, batch)

    monkeypatch.setattr(Campaign, "run_batch", noted)
    return firsts


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed", reason="clusters take the extra `cluster`")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", memory_limit=0,
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
    ) as local:  # fmt: skip
        yield local.scheduler_address


def reordered(text):
    header, *lines = text.splitlines(keepends=True)
    return header + "".join(reversed(lines))


@pytest.mark.parametrize(
    ("saved", "again"),
    [
        (lambda text: text.encode(), []),
        (lambda text: reordered(text).encode(), []),
        (lambda text: (text + text).encode(), []),
        (lambda text: ("# Mine\n\n" + text.replace('"first_trip":4,', '"first_trip":4.0,')).encode(), []),
        (lambda text: text.rstrip().encode(), []),
        (lambda text: text[:-30].encode(), [12]),
        (lambda text: text[:-30].replace("\n", "\r\n").encode("utf-16"), [12]),
        (
            lambda text: text.replace('"first_trip":4,"episodes":4', '"first_trip":4,"episodes":5').encode(),
            [4],
        ),
        (lambda text: text[:50].encode(), [0, 4, 8, 12]),
    ],
    ids=["whole", "reordered", "joined", "edited", "no_newline", "cut", "cut_utf16", "damaged", "cut_header"],
)
def test_a_record_is_resumed_to_the_same_outcome(finished, tmp_path, ran, saved, again):
    (campaign, expected, text), path = finished, tmp_path / "r.jsonl"
    path.write_bytes(saved(text))
    for _ in range(2):  # The second time, nothing is left to run.
        assert campaign.run(processes=1, record=path).document() == expected and ran == again


def test_an_interrupted_campaign_keeps_its_batches_and_can_grow(finished, tmp_path, ran):
    (campaign, expected, _), path = finished, tmp_path / "r.jsonl"

    def interrupt(count):
        if count:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        campaign.run(interrupt, processes=1, record=path)
    assert replace(campaign, episodes=9).run(processes=1, record=path).episodes == 9
    assert campaign.run(processes=1, record=path).document() == expected and ran == [0, 4, 8, 8, 12]


def test_the_record_of_another_campaign_is_refused_and_kept(finished, tmp_path):
    (campaign, _, text), path = finished, tmp_path / "r.jsonl"
    scenario, post = campaign.scenario, Circle((1.5, 0.81), 0.3)
    others = {
        "alpha was 0.4 and is 0.3": replace(scenario, settings=scenario.settings.updated({"alpha": 0.3})),
        "`world` differs": replace(scenario, world=World.from_shapes(scenario.world.bounds, [post])),
        "`goal` differs": replace(scenario, goal=scenario.goal + 0.01),
        "`more` differs": LaterScenario(**vars(scenario), more=(post,)),
    }
    path.write_text(text[:-30])
    for words, other in others.items():
        with pytest.raises(InvalidInput, match=words):
            Campaign(other, 14).run(record=path)
    with pytest.raises(InvalidInput, match="`naive` differs"):
        replace(campaign, naive=True).run(record=path)
    assert path.read_text() == text[:-30]
    assert Campaign(LaterScenario(**vars(scenario)), 14).fingerprint == campaign.fingerprint


def test_a_file_that_is_no_record_or_is_in_use_is_refused(finished, tmp_path):
    campaign, path = finished[0], tmp_path / "notes"
    path.write_text("My notes")
    with pytest.raises(InvalidInput, match="not the header"):
        campaign.run(record=path)
    assert path.read_text() == "My notes"
    with record.Record(tmp_path / "r", campaign.fingerprint), pytest.raises(InvalidInput, match="is writing"):
        campaign.run(record=tmp_path / "r")


def of_another_version(text, goes_differently=True):
    text = text.replace(record.CODE, "older")
    return text.replace('"distance":', '"distance":1') if goes_differently else text


def without_last_batch(text):
    return "".join(text.splitlines(keepends=True)[:-1])


def test_the_record_of_another_version_is_resumed_only_if_its_trips_repeat(finished, tmp_path, ran):
    (campaign, expected, text), path = finished, tmp_path / "r.jsonl"
    path.write_text(without_last_batch(of_another_version(text, goes_differently=False)))
    assert campaign.run(record=path).document() == expected and ran == [0, 12]
    path.write_text(text := without_last_batch(of_another_version(text)))
    with pytest.raises(InvalidInput, match=r"another version.*--episodes 12"):
        campaign.run(record=path)
    assert path.read_text() == text


def test_a_complete_record_of_another_version_runs_nothing(finished, tmp_path, ran):
    (campaign, expected, text), path = finished, tmp_path / "r.jsonl"
    path.write_text(of_another_version(text))
    outcome = campaign.run(record=path)
    assert outcome.collisions == expected["collisions"] and outcome.distance > expected["distance"]
    assert not ran


@pytest.mark.parametrize("goes_differently", [False, True])
def test_the_report_of_another_version_never_replays_another_trip(
    finished, tmp_path, monkeypatch, capsys, goes_differently
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(SCENARIO)
    (tmp_path / "-my r").write_text(of_another_version(finished[2], goes_differently))
    with monkeypatch.context() as patch:
        patch.setattr(simulate, "_check", lambda _: pytest.fail("Today's planner may refuse the scenario."))
        assert main(["simulate", "s.yaml", "--episodes", "14", "--record=-my r", "--report", "r.html"]) == 0
    said, page = capsys.readouterr().out, (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "another version" in said and "another version" in page and "draws it" not in said
    command = html.unescape(re.findall("<code>(.* --replay .*)</code>", page)[0])
    assert main([*shlex.split(command)[1:], "--plot", "trip.png"]) == 2 * goes_differently
    assert (tmp_path / "trip.png").exists() != goes_differently
    assert ("drives differently" in capsys.readouterr().err) == goes_differently


def test_a_header_whose_settings_are_none_is_refused(finished, tmp_path):
    (campaign, _, text), path = finished, tmp_path / "r.jsonl"
    path.write_text(text.replace('"alpha": 0.4', '"alpha": "high"'))
    with pytest.raises(InvalidInput, match="header is damaged: alpha must be a number"):
        campaign.run(record=path)


def test_an_outcome_survives_json(finished):
    document = finished[1] | {"gave_up_with": {"no_path": 2}, "unfinished_trips": [3, 5]}
    outcome = Outcome.from_document(json.loads(json.dumps(document)))
    assert outcome.document() == document and outcome.gave_up_with.most_common() == [("no_path", 2)]


def test_a_cluster_gives_the_local_outcome(finished, scheduler, tmp_path):
    campaign, expected, text = finished
    assert campaign.run(scheduler=scheduler, record=tmp_path / "r").document() == expected
    assert sorted((tmp_path / "r").read_text().splitlines()) == sorted(text.splitlines())


def test_a_worker_with_another_version_is_refused(finished, scheduler, monkeypatch):
    monkeypatch.setattr(cluster.Job, "__reduce__", lambda job: (cluster.Job, ("older", b"")))
    with pytest.raises(McmpError, match="has another version of mcmp_ros"):
        finished[0].run(scheduler=scheduler)


def test_a_scheduler_that_cannot_be_used_is_named(finished, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for given, words in (
            (address, "No Dask scheduler answers"),
            (" ", "no address"),
            ("x://y", "Cannot use"),
        ):
            with pytest.raises(McmpError, match=words):
                finished[0].run(scheduler=given)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InvalidInput, match=r"\[cluster\]"):
            finished[0].run(scheduler=address)


def test_the_reports_command_replays_the_contact(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / (name := "it's <b>$\\x$ & co.yaml")).write_text(SCENARIO)
    options = ["--seed", "3", "--set", "robot.radius=0.15", "--goal", "2.6", "1", "--episodes", "12"]
    monkeypatch.setenv("MCMP_THREADS", "1")
    assert main(["simulate", name, *options, "--json", "--report", "r.html"]) == 0
    result, page = json.loads(capsys.readouterr().out), (tmp_path / "r.html").read_text(encoding="utf-8")
    commands = [html.unescape(each) for each in re.findall("<code>(.* --replay .*)</code>", page)]
    assert len(commands) == result["collisions"] > 0 and "<b>" not in page
    assert result["message"] in page and "data:image/png" in page
    assert main([*shlex.split(commands[-1])[1:], "--json"]) == 0
    contact = result["contacts"][-1]
    assert json.loads(capsys.readouterr().out)["contacts"] == [contact] and contact["trip"] > 4
    assert np.hypot(*np.subtract(contact["position"], (1.5, 0.8))) == pytest.approx(0.3 + 0.15, abs=1e-3)
    assert Image.open(f"mcmp_trip_{contact['trip']}.png").width > 600


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--record s.yaml", "overwrite an input"),
        ("--record a -o a", "both name a"),
        ("--report a.pdf", "must end in .html"),
        ("--replay -1", "--replay must be from 0"),
    ],
)
def test_bad_options_are_named(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(SCENARIO)
    assert main(["simulate", "s.yaml", *options.split()]) == 2 and words in capsys.readouterr().err
