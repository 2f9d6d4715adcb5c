"""Small made-up OpenStreetMap files. Points are (km to the east, km to the north).

sketch = Sketch().track(0, 20).loop(9.6, 10.4).second_track(0, 5)  # a number is (km, 0)
sketch.track(15, (16, 0.3), (20, 3))  # a branch
sketch.write(folder / "map.osm"), sketch.degrees(10)
"""

from itertools import count, pairwise
from math import cos, dist, radians

import osmium
from osmium.osm.mutable import Node, Way

KM_IN_A_DEGREE = 111.19493
BESIDE = 0.005
_TURNOUT = 0.05


def _point(point):
    x, y = point if isinstance(point, tuple) else (point, 0)
    return round(x, 6), round(y, 6)


class Sketch:
    def __init__(self, origin=(0.0, 10.0), first_id=1, id_step=1):
        self.origin, self.ways, self.tags = origin, [], {}
        self._ids, self._next_id = {}, count(first_id, id_step)

    def degrees(self, point):
        (x, y), (latitude, longitude) = _point(point), self.origin
        east = longitude + x / KM_IN_A_DEGREE / cos(radians(latitude))
        return latitude + y / KM_IN_A_DEGREE, (east + 180) % 360 - 180

    def id_of(self, point):
        if _point(point) not in self._ids:
            self._ids[_point(point)] = next(self._next_id)
        return self._ids[_point(point)]

    def track(self, *points, **tags):
        """It is joined to every track that runs through one of its points, or has a point on it."""
        self.ways.append(([_point(point) for point in points], {"railway": "rail", **tags}))
        for point in points:
            self.id_of(point)
        return self

    def loop(self, start, end, y=0, side=1, **tags):
        """Beside a track that runs east at `y`, `side` tracks to the north of it."""
        off = y + side * BESIDE
        points = (start, y), (start + _TURNOUT, off), (end - _TURNOUT, off), (end, y)
        return self.track(*points, **{"service": "siding", **tags})

    def second_track(self, start, end, y=0, side=1, **tags):
        """It comes from nowhere at `start`, and joins the track at `end`, to the east or west."""
        off, turnout = y + side * BESIDE, _TURNOUT if end > start else -_TURNOUT
        return self.track((start, off), (end - turnout, off), (end, y), **tags)

    def node(self, point, **tags):
        self.id_of(point)
        self.tags[_point(point)] = tags
        return self

    def write(self, path):
        with osmium.SimpleWriter(path, overwrite=True) as writer:
            for point, node in sorted(self._ids.items(), key=lambda item: item[1]):
                location = self.degrees(point)[::-1]
                writer.add_node(Node(id=node, location=location, tags=self.tags.get(point, {})))
            for way, (points, tags) in enumerate(self.ways, start=1):
                nodes = [self._ids[point] for point in self._with_joints(points)]
                writer.add_way(Way(id=way, nodes=nodes, tags=tags))
        return path

    def _with_joints(self, points):
        yield points[0]
        for a, b in pairwise(points):
            on_it = [p for p in self._ids if p != a and _is_between(p, a, b)]
            yield from sorted(on_it, key=lambda point: dist(a, point))


def _is_between(point, a, b):
    aside = abs((b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])) / dist(a, b)
    return aside < 2e-6 and max(dist(a, point), dist(b, point)) <= dist(a, b)
