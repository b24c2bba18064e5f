"""Runs the examples in the README and docs/, and checks their links.

A page's blocks run in order, in a scratch folder with copies of the shipped data:
- `python` blocks, as one program;
- in `sh` blocks, each `mcmp` command must succeed, and `make` targets and launch files must exist;
- `yaml` blocks are read as the kind of file they are, and saved if their first line is `# NAME.yaml`;
- `json` blocks are parsed, and saved if the line before is `<!-- example: save as NAME -->`.

`<!-- example: not run, because ... -->` before a block has only its syntax checked.
`<!-- example: needs the nodes -->` runs it beside a planner and a simulator on the demo map.
"""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest
from cases import ROOT

from mcmp_ros import limits
from mcmp_ros.cli.main import COMMANDS, build_parser, main
from mcmp_ros.errors import Status
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.scenario import load_world
from mcmp_ros.files.yaml_file import read_value, read_yaml
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
from mcmp_ros.settings import RULES

PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
FENCED = re.compile(r"^(?:<!-- example: ([^\n]*) -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


class Block(NamedTuple):
    mark: str
    language: str
    text: str


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(page):
    return [Block(*match) for match in FENCED.findall(read(page))]


def commands_in(block):
    """The words of each command, without any variables set before it."""
    for line in re.split(r"\n|&&", block.text.replace("\\\n", " ")):
        words = shlex.split(line, comments=True)
        while words and re.match(r"\w+=", words[0]):
            words.pop(0)
        if words[:4] == ["ros2", "run", "mcmp_ros", "mcmp"]:
            words = words[3:]
        if words:
            yield [Path(words[0]).name, *words[1:]]


def check_command(words, run, capsys):
    if words[0] == "make":
        targets = [word for word in words[1:] if "=" not in word]
        subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)
    elif words[:3] == ["ros2", "launch", "mcmp_ros"]:
        source = read(f"launch/{words[3]}")
        assert all(f'"{word.partition(":=")[0]}"' in source for word in words[4:] if ":=" in word), words
    elif words[0] == "mcmp" and "--help" not in words:
        words, saved_as = (words[1:-2], words[-1]) if words[-2] == ">" else (words[1:], None)
        build_parser(words[0]).parse_args(words)
        if run and words[0] != "demo":  # It drives in real time, and has its own test.
            capsys.readouterr()
            assert main(words) == 0, words
            if saved_as:
                Path(saved_as).write_text(capsys.readouterr().out, encoding="utf-8")


def check_yaml(block, run):
    name = re.match(r"# (\S+\.yaml)\n", block.text)
    path = Path(name[1] if name else "example.yaml")
    path.write_text(block.text, encoding="utf-8")
    document = read_yaml(path)
    if "ros__parameters" in block.text and re.search(r"/\*\*|mcmp_(planner|tracker)", block.text):
        load_parameters(path)
    elif run and document.keys() & {"world", "image"}:
        load_world(path)


@contextlib.contextmanager
def running_nodes(monkeypatch):
    pytest.importorskip("rclpy", reason="the page's last examples need ROS 2")
    for name, value in private_environment().items():
        monkeypatch.setenv(name, value)
    simulated = {"map": str(ROOT / "maps/demo.yaml"), "start": [1.0, 1.0, 0.0]}
    nodes = [start_node(node_command("simulator", simulated)), start_node(node_command("planner"))]
    ready = (
        "from mcmp_ros.nodes.components.observer import Observer\n"
        "with Observer() as observer:\n"
        "    assert observer.wait(lambda: observer.is_ready(tracker=False), 200)"
    )
    try:
        subprocess.run([sys.executable, "-c", ready], cwd=ROOT, check=True)
        yield
    finally:
        stop_processes(nodes)


@each_page
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in ("config", "gazebo", "maps", "scenarios"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    if "mcmp calibrate my_bag" in read(page):
        pytest.importorskip("rosbags", reason="reading bags takes the extra `calibrate`")
        from recordings import drive, topics_of, write_bag

        write_bag(tmp_path / "my_bag", topics_of(drive(seconds=30, offset=0.1)))
    variables = {"__name__": "__main__"}
    for block in blocks_of(page):
        assert re.fullmatch(r"|not run, because .+|needs the nodes|save as \S+", block.mark), block.mark
        run = not block.mark.startswith("not run")
        if block.language == "python":
            program = compile(block.text, page.name, "exec")
            if block.mark == "needs the nodes":
                with running_nodes(monkeypatch):  # In a new process, so that this one never starts DDS.
                    environment = os.environ | {"PYTHONPATH": str(ROOT)}
                    subprocess.run(
                        [sys.executable, "-c", block.text], env=environment, check=True, timeout=300
                    )
            elif run:
                exec(program, variables)
        elif block.language in ("sh", "bash"):
            for words in commands_in(block):
                check_command(words, run, capsys)
        elif block.language == "yaml":
            check_yaml(block, run)
        elif block.language == "json":
            json.loads(block.text)
        if block.mark.startswith("save as"):
            Path(block.mark.split()[-1]).write_text(block.text, encoding="utf-8")


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCED.sub("", read(page))):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.+)$", FENCED.sub("", read(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                link
            )


def test_the_settings_table_is_the_schema():
    rows = re.findall(
        r"^\| `([\w.]+)` \| `(.+?)` \| (.+?) \| (.+) \|$", read("docs/scenarios.md"), re.MULTILINE
    )
    documented = {
        name: (read_value(name, default), values, meaning) for name, default, values, meaning in rows
    }
    expected = {name: (rule.default, values_of(rule), rule.meaning) for name, rule in RULES.items()}
    assert documented == expected, f"The table should read:\n{settings_table()}"


def values_of(rule):
    if rule.choices or isinstance(rule.default, bool):
        return ", ".join(rule.choices or ("true", "false"))
    span = f"{rule.low:.9g} or more" if rule.high >= 1e9 else f"{rule.low:.9g} to {rule.high:.9g}"
    return span + (", or a matrix" if rule.is_matrix else "")


def settings_table():
    return "\n".join(
        f"| `{name}` | `{str(rule.default).lower()}` | {values_of(rule)} | {rule.meaning} |"
        for name, rule in RULES.items()
    )


def test_every_limit_is_stated():
    section = read("docs/scenarios.md").partition("## Limits")[2]
    assert all(f"| {value:,.0f} " in section for name, value in vars(limits).items() if name.isupper())


def test_every_command_option_and_status_is_documented(capsys):
    manual = "".join(map(read, PAGES))
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        options = set(re.findall(r"--[a-z][\w-]+", capsys.readouterr().out))
        assert [name for name in (f"mcmp {command}", *options) if name not in manual] == []
    assert all(f"`{status}`" in read("docs/command_line.md") for status in Status)
