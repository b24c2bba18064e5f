"""Field case 23: another planner's path, however it was saved."""

import json

import numpy as np
import pytest
from support.cases import DATA, ROOT

from mcmp_ros.cli.main import main
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.path_file import load_path

PATH = [[1, 2], [2.5, -3.5]]


def message(points, frame="map"):
    poses = "".join(
        f"- header:\n    stamp:\n      sec: 0\n      nanosec: 0\n    frame_id: ''\n  pose:\n    position:\n"
        f"      x: {x}\n      y: {y}\n      z: 0.0\n    orientation:\n      x: 0.0\n      w: 1.0\n"
        for x, y in points
    )
    return f"header:\n  frame_id: {frame}\nposes:{chr(10) + poses if points else ' []' + chr(10)}---\n"


def read(tmp_path, text, encoding="utf-8", dimension=2):
    (tmp_path / "path.txt").write_bytes(text.encode(encoding))
    return load_path(tmp_path / "path.txt", dimension)[0]


@pytest.mark.parametrize("name", ["path.csv", "path_echo.yaml", "xyz.json"])
def test_certify_takes_each_kind_of_file(name, capsys):
    main(["certify", str(ROOT / "maps/demo.yaml"), str(DATA / "paths" / name), "--json"])
    positions = json.loads(capsys.readouterr().out)["trajectory"]["positions"]
    assert positions == [[1, 2], [2.5, 3.5], [3.5, 3.5], [5, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n2.5,-3.5",
        "1, 2\r2.5, -3.5\r",
        "Y,X\r\n2,1\r\n\r\n,\r\n-3.5,2.5\r\n",
        "sep=;\nx;y\n1;2\n2,5;-3,5\n",
        "1,0 2,0\n2,5 −3,5\n",
        "x\tnote\ty\n1\t\t2\n2,5\ta, b\t-3,5\n",
        'x,y\n"1","2"\n"2,5","-3,5"\n',
        "Route to Küche, 2024,,\n,,\n,x (m),y (m)\n,1,2\n,2.5,-3.5\n",
        "Route 7\n\nA,1,2\nB,2.5,-3.5\n",
        "# x y\n1.0e+00  2.0e+00\n2.5e+00 -3.5e+00\n",
        "# made by hand\n# y,x\n2,1\n-3.5,2.5\n",
        "x_mm,y [cm],z\n1000,200,\n2500,-350,\n",
        "%time,field.pose.orientation.x,field.pose.position.x,field.pose.position.y\n7,0,1,2\n8,0,2.5,-3.5\n",
        "t,vx,vel_y,posX,posY,yaw\n0,9,9,1,2,0\n1,9,9,2.5,-3.5,0\n",
        "x,y\n1,2\nx,y\n2.5,-3.5\n",
        "1,2,0.1\n2.5,-3.5,0.1\n",
        "x,y,z\n1,2,0.01\n2.5,-3.5,-0.04\n",
        message(PATH).replace("\n", "\r"),
        "WARNING: topic [/plan] does not appear to be published yet\n" + message(PATH),
        message([[0, 0]]) + "A message was lost!!!\n\ttotal count: 1---\n" + message(PATH) + message([]),
        (message(PATH, "robot1/map") + message([[0, 0], [1, 1]])[:-130]).replace("\n", "\r\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_reads_like_a_clean_file(tmp_path, text, encoding):
    np.testing.assert_allclose(read(tmp_path, text, encoding), PATH)


def test_a_code_page_in_a_title_does_no_harm(tmp_path):
    assert read(tmp_path, "Küche\nx;y;Höhe\n1;2;5\n2,5;-3,5;6\n", "cp1252").tolist() == PATH


def test_a_3d_world_keeps_the_z_and_needs_it(tmp_path):
    assert read(tmp_path, "z,x,y\n3,1,2\n", dimension=3).tolist() == [[1, 2, 3]]
    assert read(tmp_path, "1,2,3\n4,5,6\n", dimension=3).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InvalidInput, match="Give each position a z"):
        read(tmp_path, "1,2\n", dimension=3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,2\n1,2.5,3\n", "unclear which of the 3 columns"),
        ("1,5,2,5\n2,5,3,5\n", "unclear which of the 4 columns"),
        ("x,y\n1,5,2,5\n", "line 2: There are 4 values under 2 names"),
        ("lat,lon\n1,2\n", "line 1: No x and y"),
        ("1.O,2\n3,4\n", "line 1: Expected 2 numbers"),
        ("1.O;2\n3;4\n", "line 1: Expected 2 numbers"),
        ("x,y\n1,2\n3,\n", "line 3: Column 2"),
        ("x,y\n1,2\n3,nan\n", "line 3: Column 2"),
        ("x,y\n1,2\n#REF!,#REF!\n3,4\n", "line 3: Column 1"),
        ("name,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", "line 4: The row 'Total'"),
        ("1,2\nx,y\n3,4\n", "header stands below numbers"),
        ("x,y,pos_x\n1,2,3\n", "Two columns could be x"),
        ("x (px),y (px)\n1,2\n", "must be m, cm or mm"),
        ('x,y\n"1,250",2\n', "divide thousands"),
        ("x;y\n1,5;2.500\n", "divide thousands"),
        ("x,y,z\n0,0,0\n1,0,2\n", "The path is 3D"),
        ("x,y\n", "No line holds a position"),
        (message(PATH).replace("---", "- '...'\n---"), "--full-length"),
        ("poses: '<sequence type: geometry_msgs/msg/PoseStamped, length: 9>'\n---\n", "--full-length"),
        (message(PATH, "odom"), "frame odom"),
        (message([]), "no poses"),
        (message(PATH).partition("      y: -3.5")[0], r"poses\[1\] must have numbers"),
    ],
)
def test_what_is_unclear_or_incomplete_is_refused(tmp_path, text, cause):
    with pytest.raises(InvalidInput, match=f"path.txt: .*{cause}"):
        read(tmp_path, text)
