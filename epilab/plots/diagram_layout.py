"""Where the boxes, arrows and labels of a flow diagram go. Lengths are in inches.

Compartments stand in columns, by their distance from the first. Each arrow and label then
takes, from a few candidates, the place that is clearest of all that is already there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from epilab.model.numeric import Array

Ends = tuple[str | None, str | None]

ROW = 1.5
STUB = 0.34  # length of an arrow to or from the outside
_ALONG = np.linspace(0, 1, 121)[:, None]


@dataclass
class Layout:
    """The centre of each box, the points along each arrow, and the centre of each label."""

    boxes: dict[str, Array] = field(default_factory=dict)
    arrows: dict[Ends, Array] = field(default_factory=dict)
    labels: dict[Ends, Array] = field(default_factory=dict)


def lay_out(names: Sequence[str], box: Array, labels: Mapping[Ends, Array]) -> Layout:
    """Place compartments of size `box`, and each flow's arrow and label of the given size."""
    links = [(a, b) for a, b in labels if a and b]
    layout = Layout(_place_boxes(names, box, {link: labels[link] for link in links}))
    taken = _Taken([(centre, box) for centre in layout.boxes.values()])

    def claim_label(ends: Ends, centre: Array) -> None:
        layout.labels[ends] = centre
        taken.areas.append((centre, labels[ends]))

    for a, b in sorted(links, key=lambda e: np.hypot(*(layout.boxes[e[0]] - layout.boxes[e[1]]))):
        routes = _routes(layout.boxes[a], layout.boxes[b], box, two_way=(b, a) in links)
        layout.arrows[a, b] = min(routes, key=taken.line_cost)
        taken.lines.append(layout.arrows[a, b])
    for ends in sorted(links, key=lambda ends: -labels[ends][0]):
        spots = _beside(layout.arrows[ends], labels[ends])
        if (back := layout.arrows.get(ends[::-1])) is not None:  # not beyond the return arrow
            own = layout.arrows[ends]
            spots = [spot for spot in spots if _gap(spot, own) < _gap(spot, back)] or spots
        claim_label(ends, min(spots, key=lambda spot: taken.area_cost(spot, labels[ends])))
    for outer in sorted((e for e in labels if not all(e)), key=lambda e: e[0] is not None):
        source, target = outer
        stubs = _stubs(layout.boxes[str(source or target)], box, labels[outer], source is None)
        line, spot = min(
            stubs, key=lambda s: taken.line_cost(s[0]) + taken.area_cost(s[1], labels[outer])
        )
        layout.arrows[outer] = line
        taken.lines.append(line)
        claim_label(outer, spot)
    return layout


@dataclass
class _Taken:
    """What is on the page so far, and the cost of running into it."""

    areas: list[tuple[Array, Array]]
    lines: list[Array] = field(default_factory=list)

    def line_cost(self, line: Array) -> float:
        hits = sum(_inside(line, centre, size + 0.08).any() for centre, size in self.areas)
        near = sum(_inside(line[::3, None], other[::2], 0.14).any() for other in self.lines)
        return float(5 * hits + near)

    def area_cost(self, centre: Array, size: Array) -> float:
        hits = sum(_inside(centre, other, size + extent + 0.1) for other, extent in self.areas)
        return float(5 * hits + 3 * sum(_inside(x, centre, size + 0.08).any() for x in self.lines))


def _gap(point: Array, line: Array) -> float:
    return float(np.hypot(*(line - point).T).min())


def _inside(points: Array, centre: Array, size: Array | float) -> NDArray[np.bool_]:
    return np.asarray((np.abs(points - centre) < size / 2).all(axis=-1))


def _place_boxes(
    names: Sequence[str], box: Array, links: Mapping[tuple[str, str], Array]
) -> dict[str, Array]:
    depth: dict[str, int] = {}
    for root in names:
        queue = [] if root in depth else [root]
        depth.setdefault(root, 0)
        for name in queue:
            for reached in (b for a, b in links if a == name and b not in depth):
                depth[reached] = depth[name] + 1
                queue.append(reached)
    boxes: dict[str, Array] = {}
    x = 0.0
    for column in range(max(depth.values()) + 1):
        members = [name for name in names if depth[name] == column]
        members.sort(key=lambda n: -sum(boxes[a][1] for a, b in links if b == n and a in boxes))
        for row, name in enumerate(members):
            boxes[name] = np.array([x, ROW * ((len(members) - 1) / 2 - row)])
        across = [
            s[0] for (a, b), s in links.items() if {depth[a], depth[b]} == {column, column + 1}
        ]
        fans = len(members) > 1 or list(depth.values()).count(column + 1) > 1
        x += box[0] + max(1.45 if fans else 1.05, max(across, default=0) + 0.45)
    return boxes


def _routes(start: Array, end: Array, box: Array, two_way: bool) -> list[Array]:
    """Ways from one box to another, the straightest first."""
    step = end - start
    left = np.array([-step[1], step[0]]) / np.hypot(*step)
    up = 1 if left[1] >= 0 else -1
    bends = [0, *(side * bend for bend in (1.05, 1.5, 2.1) for side in (up, -up))]
    shift = 0.1 * left * two_way
    routes = []
    for bend in bends:
        a, d = start + shift, end + shift
        b, c = a + step * 0.12 + bend * left, d - step * 0.12 + bend * left
        s = _ALONG
        line = (1 - s) ** 3 * a + 3 * s * (1 - s) * ((1 - s) * b + s * c) + s**3 * d
        routes.append(line[~(_inside(line, start, box + 0.1) | _inside(line, end, box + 0.1))])
    return routes


def _beside(line: Array, size: Array) -> list[Array]:
    """Places for a label along an arrow, the best first."""
    spots = []
    for share in (0.5, 0.6, 0.4, 0.7, 0.3, 0.8, 0.2):
        at = int(share * (len(line) - 1))
        dx, dy = line[at + 1] - line[at - 1]
        normal = np.array([-dy, dx]) / np.hypot(dx, dy)
        # The side that faces away from the middle row, or else the upper side.
        outward = normal[1] * (line[at, 1] if abs(line[at, 1]) > 0.01 else 1) + 1e-6 * normal[0]
        offset = np.sign(outward) * normal * (np.abs(normal) @ size / 2 + 0.08)
        spots += [line[at] + offset, line[at] - offset]
    return spots


def _stubs(centre: Array, box: Array, size: Array, inward: bool) -> list[tuple[Array, Array]]:
    """Short arrows between a box and the outside, each with its label's place, the best first."""
    away = 1 if centre[1] > 0.01 else -1
    ways = [(0, away), (0, -away), (1, away), (1, -away), (-1, away), (-1, -away), (1, 0), (-1, 0)]
    stubs = []
    for way in map(np.array, [(-1, 0), (0, 1), *ways] if inward else ways):
        unit = way / np.hypot(*way)
        line = centre + way * (box / 2 + 0.05) + STUB * unit * _ALONG[::6]
        stubs.append((line[::-1] if inward else line, line[-1] + way * (size / 2 + 0.05)))
    return stubs
