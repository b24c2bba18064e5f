"""Runs the examples in the README and docs/, as examples.py describes, and checks their links and tables."""

import re
from urllib.parse import unquote

import pytest
from support.cases import ROOT
from support.examples import FENCED, read, run_examples

from mcmp_ros import limits
from mcmp_ros.cli.main import COMMANDS, main
from mcmp_ros.errors import Status
from mcmp_ros.files.yaml_file import read_value
from mcmp_ros.settings import RULES

PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    run_examples(page, ROOT, tmp_path, monkeypatch, capsys)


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
    expected = {
        name: ([] if rule.is_outline else rule.default, values_of(rule), rule.meaning)
        for name, rule in RULES.items()
    }
    assert documented == expected, f"The table should read:\n{settings_table()}"


def values_of(rule):
    if rule.is_outline:
        return "pairs of x and y"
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
