"""Reading pictures back as people do: by their axes."""

import base64
import gzip
import re

from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import parse_clock

SVG = "{http://www.w3.org/2000/svg}"
BLUE, GREY = "#0072B2", "#7b838d"


def marks(picture, name):
    groups = (g for g in picture.iter(f"{SVG}g") if f"{name}_marks" == g.get("class"))
    return [mark for group in groups for mark in group]


def texts(picture):
    return ["".join(text.itertext()) for text in picture.iter(f"{SVG}text")]


def numbers(text):
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def box(mark):
    """Its left, top, right and bottom."""
    return numbers(mark.get("d"))[:4]


def seconds(clock):
    return parse_clock(clock) // 1000


def seconds_at(picture, x):
    first, *_, last = marks(picture, "ticks")
    (x1, t1), (x2, t2) = ((numbers(t.get("transform"))[0], seconds(t.text)) for t in (first, last))
    return round(t1 + (x - x1) * (t2 - t1) / (x2 - x1))


def place_at(picture, y):
    return min(marks(picture, "places"), key=lambda p: abs(numbers(p.get("transform"))[1] - y)).text


def corners(picture):
    """Each place and second at which the line of a diagram's own train bends."""
    runs = marks(picture, "runs")
    [line] = (m for m in runs if (m.get("stroke"), m.get("stroke-dasharray")) == (BLUE, "1,0"))
    points = numbers(line.get("d"))
    pairs = zip(points[::2], points[1::2], strict=True)
    return {(place_at(picture, y), seconds_at(picture, x)) for x, y in pairs}


def shaded(picture):
    """From which place to which, and from which minute to which."""
    boxes = (box(mark) for mark in marks(picture, "closures") if mark.get("d"))
    return {
        (
            *(place_at(picture, y) for y in (top, bottom)),
            *(Clock().face(round(seconds_at(picture, x) / 60) * 60_000)[1] for x in (left, right)),
        )
        for left, top, right, bottom in boxes
    }


def all_text_of(report):
    """With the data that it holds packed."""
    page = report.read_text("utf-8")
    [packed] = re.findall(r'<script id="data"[^>]*>([^<]*)<', page)
    return page.replace(packed, gzip.decompress(base64.b64decode(packed)).decode())
