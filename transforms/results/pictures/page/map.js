// The map: what is known of the tracks and from where, the conflicts, and what is closed.

const SOURCES = {
  map: { colour: BLUE, words: "From the map" },
  declared: { colour: GREEN, words: "Declared" },
  survey: { colour: "#CC79A7", words: "Shown by the survey" },
  assumed: { colour: "#8a919a", words: "Only assumed", dash: "3,2" },
};
const YELLOW = "#F0C230";
const OSM_TERMS = "https://www.openstreetmap.org/copyright";
const MOST_NAMES = 150;
const FEW_PLACES = 100;
const REACH_PX = 12;

const isLocated = (spot) =>
  Boolean(spot) && (spot.other_place ? endsOf(spot) : [spot]).every((place) => "x" in place);
const widthOf = (segment) => (segment.tracks > 2 ? 5 : segment.tracks > 1 ? 3.2 : 1.4);

/** What the map has, however it is zoomed. */
function mapContents() {
  const spots = new Map();
  let hiddenCount = 0;
  for (const conflict of run.conflicts.filter(
    (row) => row[run.side] && row.status !== "unjudged",
  )) {
    const spot = spotOf(conflict.resource);
    if (!isLocated(spot)) hiddenCount++;
    else if (!spots.has(spot)) spots.set(spot, { spot, conflicts: 0, excused: 0 });
    if (spots.has(spot)) spots.get(spot)[isFault(conflict) ? "conflicts" : "excused"]++;
  }
  const segments = run.segments.filter(isLocated);
  const closed = run.closures.flatMap(({ resource }) => resource.segments ?? resource.place ?? []);
  for (const places of run.disruptions.filter(({ kind }) => kind !== "late").map(placesOf)) {
    closed.push(...(places.length === 1 ? places : segmentsAlong(places)));
  }
  const holdsTwo = (resource) => resource.kind === "platform" && resource.capacity > 1;
  const weightOf = (place) =>
    callsAt(place).filter((call) => call.is_stop).length * segmentsAt(place).length;
  const weights = new Map(run.places.map((place) => [place, weightOf(place)]));
  return {
    places: sortedBy(run.places.filter(isLocated), (place) => -weights.get(place)),
    segments,
    spots: sortedBy(spots.values(), (each) => -each.conflicts - each.excused), // small ones on top
    hiddenCount,
    closed: distinct(closed).filter(isLocated),
    unchecked: segments.filter(({ resources }) =>
      resources.some((resource) => resource.is_unchecked),
    ),
    shared: distinct(run.resources.filter(holdsTwo).map((resource) => resource.place)).filter(
      isLocated,
    ),
  };
}

const mapHeight = (width) => Math.min(640, Math.round(width * 1.15));

/** A view has the `x` and `y` of its middle, and its `scale` in pixels. This one shows the places. */
function viewOf(places, width) {
  const [xs, ys] = ["x", "y"].map((axis) => [
    least(places, (each) => each[axis]),
    most(places, (each) => each[axis]),
  ]);
  const leastSize = 5e-4; // some kilometres
  const across = (width - Math.min(200, width / 3)) / Math.max(xs[1] - xs[0], leastSize);
  const scale = Math.min(across, (mapHeight(width) - 60) / Math.max(ys[1] - ys[0], leastSize));
  return { x: middleOf(xs) + 20 / scale, y: middleOf(ys), scale };
}

/** `marked` are places and segments to point out. */
function mapChart(contents, view, width, marked) {
  const height = mapHeight(width);
  const at = (place) => [
    (place.x - view.x) * view.scale + width / 2,
    (place.y - view.y) * view.scale + height / 2,
  ];
  const endsAt = (spot) => (spot.other_place ? endsOf(spot) : [spot, spot]).map(at);
  const centre = (spot) => [0, 1].map((axis) => middleOf(endsAt(spot).map((end) => end[axis])));
  const isInView = ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height;
  const lines = (spots, style) =>
    spots.length > 0 &&
    tag("path", { d: spots.map((spot) => stroke(...endsAt(spot).flat())).join(""), ...style });
  const band = (spots, colour, size) =>
    lines(spots, {
      stroke: colour,
      "stroke-width": size,
      "stroke-linecap": "round",
      opacity: 0.55,
    });

  const tracks = Object.entries(SOURCES)
    .reverse()
    .map(([source, { colour, dash }]) => {
      const own = contents.segments.filter((segment) => segment.source === source);
      const ofWidth = (size) =>
        lines(
          own.filter((segment) => widthOf(segment) === size),
          { "stroke-width": size },
        );
      return layer(source, distinct(own.map(widthOf)).map(ofWidth), {
        stroke: colour,
        "stroke-dasharray": dash,
      });
    });
  const room = new Room();
  const visible = contents.places.filter((place) => isInView(at(place)));
  const named = [];
  const isWorthAName = (place) =>
    visible.length < FEW_PLACES || callsAt(place).some((call) => call.is_stop);
  for (const place of distinct([
    ...visible.filter((each) => marked.includes(each)),
    ...visible.filter(isWorthAName),
  ])) {
    const [[x, y], length] = [at(place), widthPx(place.name) + 14];
    const dots = [-7, 7].flatMap((dy) => dotsAlong(x + length / 2, y + dy, length));
    if (named.length === MOST_NAMES) break;
    if (!room.isFree(dots)) continue;
    room.take(dots);
    named.push(place);
  }
  // A few conflicts should not look like many because no spot has more.
  const largest = Math.max(
    20,
    most(contents.spots, (each) => Math.max(each.conflicts, each.excused)),
  );
  const spots = (kind, draw) =>
    contents.spots
      .filter((each) => each[kind] && isInView(centre(each.spot)))
      .map((each) => {
        const radius = Math.sqrt(14 + (150 * each[kind]) / largest);
        const about = hint(
          `${each.spot.name}: ${counted(each[kind], kind === "excused" ? "excused conflict" : "conflict")}`,
        );
        return draw(...centre(each.spot), radius, { "data-link": addressOf(each.spot) }, about);
      });
  const circle = (cx, cy, r, ...[link, about]) => tag("circle", { cx, cy, r, ...link }, about);
  const square = (x, y, r, link, about) =>
    tag("path", { d: box(x - r, y - r, x + r, y + r), ...link }, about);
  const diamond = (x, y, r, link, about) =>
    square(x, y, r, { transform: `rotate(45 ${px(x)} ${px(y)})`, ...link }, about);
  const name = (place) =>
    label(place.name, at(place)[0] + 8, at(place)[1] + 4, { "data-link": addressOf(place) });
  const picture = svg(
    width,
    height,
    layer("marked", band(marked.filter(isLocated), "#8fd3ff", 14)),
    layer("unchecked", band(contents.unchecked, YELLOW, 11)),
    layer("closed", band(contents.closed, PURPLE, 13)),
    tracks,
    // From afar, the dots of all places would hide the lines.
    layer(
      "dots",
      (visible.length < FEW_PLACES ? visible : named).map((place) => circle(...at(place), 2.6)),
      { fill: "white", stroke: QUIET },
    ),
    layer(
      "shared",
      contents.shared.map((place) => square(...at(place), 5, {})),
      { fill: YELLOW, stroke: INK },
    ),
    layer("excused", spots("excused", diamond), { fill: "white", stroke: INK }),
    layer("conflicts", spots("conflicts", circle), {
      fill: RED,
      "fill-opacity": 0.85,
      stroke: "white",
    }),
    layer("names", named.map(name), HALO),
  );

  // Thin lines and small dots are hard to point at, so the nearest counts.
  function spotNear(x, y) {
    const distance = (spot) => distanceToLine([x, y], ...endsAt(spot));
    const nearest = (candidates) =>
      sortedBy(
        candidates.filter((spot) => distance(spot) < REACH_PX),
        distance,
      )[0];
    return nearest(visible) ?? nearest(contents.segments);
  }
  return { picture, spotNear };
}

function distanceToLine([x, y], [x1, y1], [x2, y2]) {
  const [dx, dy] = [x2 - x1, y2 - y1];
  const share = clamp(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.hypot(x - x1 - share * dx, y - y1 - share * dy);
}

function mapKey({ segments, spots, closed, unchecked, shared }) {
  const entry = (count, noun, mark, words) =>
    count > 0 && tag("li", {}, svg(30, 16, mark), `${words}: ${counted(count, noun)}`);
  const line = (colour, size, dash) =>
    tag("path", { d: "M2 8h26", stroke: colour, "stroke-width": size, "stroke-dasharray": dash });
  const total = (kind) => spots.reduce((sum, each) => sum + each[kind], 0);
  const count = (test) => segments.filter(test).length;
  return [
    entry(
      total("conflicts"),
      "conflict",
      tag("circle", { cx: 15, cy: 8, r: 6, fill: RED }),
      run.has_selection ? "In the selection" : "As planned",
    ),
    entry(
      total("excused"),
      "conflict",
      tag("path", { d: "M15 1l7 7-7 7-7-7z", fill: "white", stroke: INK }),
      "Excused",
    ),
    closed.length > 0 && tag("li", {}, svg(30, 16, line(PURPLE, 11)), "Closed or slow"),
    Object.entries(SOURCES).map(([source, { colour, dash, words }]) =>
      entry(
        count((segment) => segment.source === source),
        "segment",
        line(colour, 2, dash),
        words,
      ),
    ),
    entry(
      count(({ tracks }) => tracks === 1),
      "segment",
      line(INK, 1.4),
      "Single track",
    ),
    entry(
      count(({ tracks }) => tracks > 1),
      "segment",
      line(INK, 3.2),
      "Two tracks or more",
    ),
    entry(
      unchecked.length,
      "segment",
      line(YELLOW, 11),
      "Some trains unchecked against their own service",
    ),
    entry(
      shared.length,
      "place",
      tag("path", { d: box(10, 3, 20, 13), fill: YELLOW, stroke: INK }),
      "A platform holds two trains",
    ),
  ];
}

function mapCaption({ places, segments, hiddenCount }) {
  const guessedCount = places.filter((place) => place.latitude === null).length;
  const unplacedCount = run.places.length - places.length;
  const credit = tag("a", { href: OSM_TERMS }, "© OpenStreetMap contributors");
  return sentences(
    guessedCount &&
      `Put between their neighbours, for lack of a position: ${counted(guessedCount, "place")}.`,
    unplacedCount &&
      `Not drawn, for lack of a position: ${grouped(unplacedCount)} of the ${grouped(run.places.length)} places.`,
    hiddenCount && `The map cannot show ${counted(hiddenCount, "conflict")}.`,
    segments.some(({ source }) => source === "map") && ["Tracks: ", credit, ", ODbL."],
  );
}
