"""Runs the examples of a manual's page.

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

import pytest
from support.cases import ROOT

from mcmp_ros.cli.main import build_parser, main
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.scenario import load_world
from mcmp_ros.files.yaml_file import read_yaml
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes

FENCED = re.compile(r"^(?:<!-- example: ([^\n]*) -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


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
        "from mcmp_ros.nodes.observer import Observer\n"
        "with Observer() as observer:\n"
        "    assert observer.wait(lambda: observer.is_ready(tracker=False), 200)"
    )
    try:
        subprocess.run([sys.executable, "-c", ready], cwd=ROOT, check=True)
        yield
    finally:
        stop_processes(nodes)


def run_examples(page, shipped, tmp_path, monkeypatch, capsys):
    for folder in ("config", "gazebo", "maps", "scenarios"):
        shutil.copytree(shipped / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    if "mcmp calibrate my_bag" in read(page):
        pytest.importorskip("rosbags", reason="reading bags takes the extra `calibrate`")
        from support.recordings import drive, topics_of, write_bag

        write_bag(tmp_path / "my_bag", topics_of(drive(seconds=70, offset=0.1)))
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
