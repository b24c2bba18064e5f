"""Nav2 parameter files that differ from ours in a few places."""

from support.cases import ROOT

from mcmp_ros.files.parameter_file import settings_from
from mcmp_ros.nav2.parameters import PLANNER, translate

FILE = ROOT / "test" / "data" / "nav2_params.yaml"
MPPI = FILE.read_text().partition("    FollowPath:\n")[2].partition("local_costmap:")[0]


def translated(folder, *changes, own="", **options):
    """`changes` are pairs of old and new text, and `own` is our own settings."""
    text = FILE.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "nav2.yaml").write_text(text)
    (folder / "own.yaml").write_text(f"/**:\n  ros__parameters: {{{own}}}")
    return translate(folder / "nav2.yaml", folder / "own.yaml", **options)


def settings_of(translation):
    return settings_from(translation.parameters[PLANNER].items())[0]
