"""The nearest surface to a return, among those that its lidar could see."""

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.world.index import Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core
from mcmp_ros.world.vectors import nearest_on_segment


@kernel
def find_facing(
    index: Index, piece_normals: Floats, points: Floats, origin: complex, reaches: Floats, partners: Floats,
    normals: Floats,
) -> None:  # fmt: skip
    """Fill `partners` and `normals` for the points that have such a surface within reach. All are x + iy."""
    for i in range(len(points)):
        point, beam, best = (points[i].real, points[i].imag, 0.0), points[i] - origin, reaches[i]
        leaf = next_leaf(index, 0, point, point, best)
        while leaf:
            begin, end = leaf_pieces(index, leaf)
            for piece in range(begin, end):
                normal, radius = piece_normals[piece], index.pieces[piece, RADIUS]
                if normal.real * beam.real + normal.imag * beam.imag > 0:
                    continue
                first, second = core(index.pieces, piece)
                x, y, _ = nearest_on_segment(point, first, second)
                gap = ((point[0] - x) ** 2 + (point[1] - y) ** 2) ** 0.5
                if abs(gap - radius) < best:
                    if radius > 0:
                        normal = complex(point[0] - x, point[1] - y) * (1 / max(gap, 1e-12))
                    best, partners[i], normals[i] = abs(gap - radius), complex(x, y) + radius * normal, normal
            leaf = next_leaf(index, leaf, point, point, best)
