// The time-distance diagram: a scene at some time, as marks.

const MOST_BOXES = 2500;
const RINGS_APART_PX = 30;

function diagram(scene, span, width) {
  const { path, train, roleOf } = scene;
  const left = Math.min(most(path.rows, (row) => widthPx(row.name)) + 16, width * 0.32, 230);
  const plot = { width: width - left - 18, height: path.height, span };
  plot.x = scaleOf(span, plot.width);
  const axis = timeAxis(span, plot.width, plot.height);

  const byRole = (rows, trainOf) => sortedBy(rows, (row) => roleOf(trainOf(row)).width);
  const shownLines = scene.lines.map((line) => ({ ...line, pieces: shownIn(span, line.pieces) }));
  const lines = byRole(
    shownLines.filter((line) => line.pieces.length),
    (line) => line.train,
  );
  const allBars = byRole(shownIn(span, scene.bars), ({ row }) => row.train);
  const isCrowded = path.places.size && allBars.length > MOST_BOXES;
  const bars = isCrowded ? allBars.filter(({ row }) => roleOf(row.train) !== OTHER) : allBars;
  const conflicts = shownIn(span, scene.conflicts);
  const shades = shownIn(span, scene.shades);
  const nows = shownIn(span, run.disruptions).filter(({ row }) => row.kind === "now");
  const marks = [
    layer(
      "closures",
      shades.map((shade) => shadeMark(shade, plot)),
    ),
    layer(
      "blocking",
      bars.map((bar) => barMark(bar, scene, plot)),
    ),
    layer(
      "conflicts",
      conflicts.filter(({ row }) => row[scene.side]).map((each) => conflictMark(each, scene, plot)),
    ),
    layer(
      "runs",
      lines.map((line) => lineMark(line, roleOf(line.train), plot)),
      { fill: "none" },
    ),
    layer("rings", ringMarks(conflicts, scene, plot), { fill: "none", "stroke-width": 1.6 }),
    layer(
      "now",
      nows.map(({ row }) => nowMark(row, plot)),
    ),
    layer("numbers", numberMarks(lines, bars, scene, plot), { "text-anchor": "middle", ...HALO }),
    shades.map((shade) => shadeLabel(shade, plot)),
  ];
  const frame = tag("rect", { width: plot.width, height: plot.height, fill: "none", stroke: GRID });
  const clipped = tag("svg", { width: plot.width, height: plot.height }, marks);
  const content = [axis.grid, rowMarks(path, left, plot), frame, clipped, axis.labels];
  const height = path.height + AXIS_PX + 2;
  return {
    title: train?.name,
    captions: [
      ...captionsOf(scene, conflicts),
      ...(isCrowded ? ["Zoom in to see what other trains block."] : []),
    ],
    key: keyOf(scene),
    picture: svg(width, height, tag("g", { transform: `translate(${px(left)},1)` }, content)),
    width,
    height,
    plot: { left, width: plot.width },
  };
}

/** Where names would cover each other, stops go first and the rest keep only their line. */
function rowMarks(path, left, plot) {
  const named = [];
  for (const row of sortedBy(path.rows, (each) => !each.isMajor)) {
    if (named.every((other) => Math.abs(other.y - row.y) >= 11)) named.push(row);
  }
  const rule = ({ y, isMajor }) =>
    tag("path", { d: stroke(0, y, plot.width, y), "stroke-dasharray": !isMajor && "2,3" });
  const letters = (name) => Math.floor((name.length * (left - 12)) / widthPx(name));
  const name = ({ of, name, y, isMajor }) =>
    label(shortened(name, letters(name), path.places.size ? 1 : 0.5), -8, y + 4, {
      fill: isMajor ? INK : OTHER.colour,
      "data-link": addressOf(of),
    });
  return [
    layer("rules", path.rows.map(rule), { stroke: GRID }),
    layer("places", sortedBy(named, (row) => row.y).map(name), { "text-anchor": "end" }),
  ];
}

/** Far outside the plot, renderers lose precision. */
const boxIn = (plot, { from, to }, [top, bottom]) =>
  box(Math.max(plot.x(from), -2), top, Math.min(plot.x(to), plot.width + 2), bottom);

const shadeWords = ({ row }) => `${row.text} ${spanText(spanOf(row))}`;

function shadeMark(shade, plot) {
  const style = { fill: PURPLE, "fill-opacity": shade.row.isOwn ? 0.25 : 0.1 };
  return tag("path", { d: boxIn(plot, shade, shade.row.band), ...style }, hint(shadeWords(shade)));
}

/** Inside its shade, or above a thin one. */
function shadeLabel(shade, plot) {
  const [words, [top, bottom]] = [shadeWords(shade), shade.row.band];
  const x = clamp(plot.x(shade.from) + 4, 4, plot.width - widthPx(words));
  return label(words, x, bottom - top < 14 ? top - 2 : top + 13, { fill: "#4d3378", ...HALO });
}

function nowMark({ start_ms }, plot) {
  const x = plot.x(start_ms);
  return [
    tag("path", { d: stroke(x, 0, x, plot.height), stroke: INK }),
    label("Now", x + 3, 10, HALO),
  ];
}

function barMark(bar, { path, side, roleOf }, plot) {
  const { train, resource } = bar.row;
  const role = roleOf(train);
  const isFaint = role === OTHER && path.places.size;
  const style = {
    fill: role.colour,
    stroke: role.colour,
    "fill-opacity": !bar.row[side] ? 0 : isFaint ? 0.13 : 0.25,
    "stroke-opacity": isFaint ? 0.3 : 0.8,
    "stroke-width": 0.7,
    "stroke-dasharray": !bar.row[side] && "4,3",
  };
  const about = hint(`${train.name} on ${resource.name}, ${spanText(spanOf(bar.row))}`);
  return tag(
    "path",
    { d: boxIn(plot, bar, path.bands.get(resource)), ...style, "data-link": addressOf(train) },
    about,
  );
}

function lineMark({ train, isLeft, pieces }, role, { x }) {
  const d = pieces.map(({ row, from, to }) => stroke(x(from), row.y, x(to), row.y2)).join("");
  const style = {
    stroke: role.colour,
    "stroke-width": isLeft ? 1 : role.width,
    "stroke-linecap": "round",
  };
  const about = hint(train.name + (isLeft ? ", as planned" : ""));
  return tag(
    "path",
    { d, ...style, "stroke-dasharray": isLeft ? "4,3" : "1,0", "data-link": addressOf(train) },
    about,
  );
}

const aboutConflict = (row) =>
  hint(`${row.resource.name}: ${row.train.label} and ${row.other_train.label}`);

function conflictMark(conflict, { path, train, involves }, plot) {
  const { row } = conflict;
  const isOwn = !train || involves(row);
  const style = {
    fill: RED,
    stroke: RED,
    "fill-opacity": isOwn ? 0.5 : 0.25,
    "stroke-opacity": isOwn ? 1 : 0.3,
  };
  const d = boxIn(plot, conflict, path.bands.get(row.resource));
  return tag("path", { d, ...style, "data-link": addressOf(row) }, aboutConflict(row));
}

/** A conflict of seconds is too small to see, so the train's own get rings. So do those cleared. */
function ringMarks(conflicts, { path, side, involves }, { x }) {
  const rings = [];
  for (const { row, from, to } of sortedBy(conflicts, ({ row }) => !row[side])) {
    const [top, bottom] = path.bands.get(row.resource);
    const [cx, cy] = [x((from + to) / 2), (top + bottom) / 2];
    const isSmall = Math.min(x(to) - x(from), bottom - top) < RINGS_APART_PX;
    const isApart = rings.every((ring) => Math.hypot(ring.cx - cx, ring.cy - cy) > RINGS_APART_PX);
    if (involves(row) && (isSmall || !row[side]) && isApart) rings.push({ row, cx, cy });
  }
  const ring = ({ row, cx, cy }) =>
    tag("circle", { cx, cy, r: 12, stroke: row[side] ? RED : GREEN }, aboutConflict(row));
  return rings.map(ring);
}
