import codecs
import contextlib
import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files import yaml_file
from mcmp_ros.files.text import write_file
from mcmp_ros.files.yaml_file import read_value, read_yaml
from mcmp_ros.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH

TEXT = "# Atelier été\nname: café\nrobot:\n  radius: 1e-3\n"
VALUES = {"name": "café", "robot": {"radius": 0.001}}


@pytest.fixture(params=["libyaml", "python"])
def read(request, tmp_path, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(yaml_file, "_PARSER", yaml.SafeLoader)

    def read(content):
        path = tmp_path / "mon fichier é.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_yaml(path)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends(read, mark, encoding, newline):
    assert read(mark + TEXT.replace("\n", newline).encode(encoding)) == VALUES


def test_a_legacy_code_page_matters_only_in_values(read):
    assert read("# été\na: 1\n".encode("cp1252")) == {"a": 1}
    with pytest.raises(InvalidInput, match=r"line 2: .*UTF-8"):
        read(TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001), ("1E3", 1000.0), ("-.5", -0.5), ("+2.", 2.0), ("010", 10), ("−1.5", -1.5),
        ("-.inf", -math.inf), ("1:30", "1:30"), ("2024-01-02", "2024-01-02"), ("0,5", "0,5"), ("'1'", "1"),
        ("!!str 1", "1"), ("Yes", True), ("off", False), ("~", None), ("", None), ("9" * 5000, math.inf),
        ("!!python/name:os.getcwd x", "x"),
    ],
    ids=lambda value: str(value)[:12],
)  # fmt: skip
def test_scalars(read, text, value):
    assert repr(read(f"key: {text}")["key"]) == repr(value)


def test_no_break_spaces_from_a_web_page(read):
    assert read("a:\n\xa0\xa0b:\xa0[1,\xa02]\nc: x\xa0y") == {"a": {"b": [1, 2]}, "c": "x\xa0y"}


def test_aliases_and_merges(read):
    found = read("---\na: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\nc: *base\n---\n")
    assert (found["b"], found["c"]) == ({"x": 1, "y": 3}, {"x": 1, "y": 2})


ALIAS_BOMB = "a0: &a0 [0, 0]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
ALIAS_TOWER = "a0: &a0 []\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(100))
REFUSALS = {
    "line 3: The key 'a' is given twice": "a: 1\nb: 2\na: 3",
    "line 2: .*spaces, not tabs": "a:\n\tb: 1",
    "line 2: .*from line 1": "a: [1, 2\nb: 3",
    "empty": "# nothing\n",
    "2 documents": "a: 1\n---\na: 2",
    "space after the colon": "a:1",
    "binary": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "plain name": "[1]: 2",
    "merges keys": "<<: 1",
    "refers to nothing": "a: &a [*a]",
    "line 1: .*(Nested deeper|nesting depth)": "a: " + "[" * 100_000,
    "line 31: Nested deeper": ALIAS_TOWER.replace("a0: &a0 []", "a0: &a0 [[]]"),
    "aliases expanded": ALIAS_BOMB,
    "larger than the limit": b"#" * (MAX_YAML_BYTES + 1),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals_name_the_file_and_the_cause(read, words):
    with pytest.raises(InvalidInput, match=f"mon fichier é.yaml: .*{words}"):
        read(REFUSALS[words])


def test_nesting_up_to_the_limit_is_read(read):
    levels = MAX_YAML_DEPTH - 1
    assert str(read("a: " + "[" * levels + "]" * levels)["a"]).count("[") == levels


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "none.yaml", "nul\0"):
        with pytest.raises(InvalidInput, match="Cannot read"):
            read_yaml(path)


leaves = st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | st.text("ab é:#'\n")
trees = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text("abc", min_size=1), inner)
)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(trees, st.booleans())
def test_reads_what_pyyaml_writes(tree, flow):
    assert read_value("tree", yaml.safe_dump(tree, default_flow_style=flow)) == tree


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.text("ab1.:,-?&*!|>[]{}<#%'\" \n\t\\", max_size=20))
def test_any_text_gives_plain_data_or_a_clear_error(text):
    with contextlib.suppress(InvalidInput):
        assert isinstance(read_value("text", text), dict | list | str | int | float)


def test_writing_follows_links_keeps_the_mode_and_leaves_no_draft(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_file(link, "né")
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == ("né".encode(), 0o640)
    for bad in (tmp_path, tmp_path / "no folder" / "file", real / "file"):
        with pytest.raises(InvalidInput, match="Cannot write"):
            write_file(bad, "new")
    assert sorted(tmp_path.iterdir()) == [link, real]
