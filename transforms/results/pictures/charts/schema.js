// The paper's Allocation Schema: a bar for each allocation, a dashed line for each clique.

// Okabe and Ito's palette, which colour-blind readers can tell apart, less its faint yellow.
const COLOURS = [BLUE, "#E69F00", GREEN, "#CC79A7", "#56B4E9", "#D55E00"];
const DARK = [BLUE, GREEN, "#D55E00"];
const UNUSABLE = "#b8bcc2";
const MOST_BARS = 2000;
const SCHEMA_PX = 640;
const TOP_PX = 16;
const PITCHES_PX = [16, 9, 5, 3, 2];
const BARS_ACROSS = 20;

const allocationsOn = remembered((resource) => barsOn(resource).filter((bar) => bar.is_allocation));
const timedCliquesOn = (resource) =>
  cliquesOn(resource).filter((clique) => clique.start_ms !== null);
const instantOf = (clique) => middleOf(spanOf(clique));

function wholeSpanOf(resource) {
  if (run.period_ms) return [0, run.period_ms];
  const bars = allocationsOn(resource);
  const [first, last] = [bars[0].start_ms, most(bars, (bar) => bar.end_ms)];
  const margin = Math.max((last - first) / 50, 1);
  return [first - margin, last + margin];
}

/** A span in which a usual bar is wide enough to read, or the whole if that is not much more. */
function readableSpan(bars, ms, [first, last]) {
  const usual = sortedBy(bars, (bar) => bar.length_ms)[Math.floor(bars.length / 2)].length_ms;
  const length = Math.max(BARS_ACROSS * usual, (last - first) / 2000, 1);
  if (2 * length > last - first) return [first, last];
  return spanAround(clamp(ms, first + length / 2, last - length / 2), length);
}

/** The span, or as much of it around its largest clique as has room for all its bars. */
function drawableSpan(resource, span) {
  const bars = shownIn(span, allocationsOn(resource));
  if (bars.length <= MOST_BARS) return span;
  const [largest] = sortedBy(shownIn(span, timedCliquesOn(resource)), ({ row }) => -row.size);
  const centre = (largest ?? bars[0]).from;
  const distances = bars.map(({ from, to }) => Math.max(from - centre, centre - to, 0));
  const reach = Math.max(distances.sort((a, b) => a - b)[MOST_BARS - 1], 1000);
  return [Math.max(span[0], centre - reach), Math.min(span[1], centre + reach)];
}

/** Bars that have the flag `marked` are solid, and the others pale. */
function schema(resource, span, width, marked) {
  const [all, timed] = [allocationsOn(resource), timedCliquesOn(resource)];
  const inView = shownIn(span, all).filter(
    ({ from, to }) => from === to || !run.period_ms || (to > span[0] && from < span[1]),
  );
  const plot = { left: 18, width: width - 18 - Math.min(130, width / 5) };
  const x = (ms) => clamp(scaleOf(span, plot.width)(ms), 0, plot.width);
  const bars = inView
    .slice(0, MOST_BARS)
    .map(({ row, from, to }) => ({ row, x: x(from), x2: x(to) }));
  const { height, pitch, labels } = stack(bars);
  const instants = timed.map((clique) => ({
    clique,
    start_ms: instantOf(clique),
    end_ms: instantOf(clique),
  }));
  const lines = shownIn(span, instants).map(({ row, from }) => ({
    clique: row.clique,
    x: x(from),
  }));

  const ranks = new Map(distinct(all.map((bar) => bar.train)).map((train, at) => [train, at]));
  for (const bar of bars) {
    bar.fill = bar.row.assignment.is_usable
      ? COLOURS[ranks.get(bar.row.train) % COLOURS.length]
      : UNUSABLE;
    bar.opacity = !marked || bar.row[marked] ? 1 : 0.4;
  }
  const closed = run.closures
    .filter((closure) => closure.resource === resource)
    .map((closure) => ({ ...closure, band: [0, height], isOwn: true, text: "Closed" }));
  const shade = (each) => [shadeMark, shadeLabel].map((mark) => mark(each, { ...plot, x }));
  const axis = timeAxis(span, plot.width, height);
  const content = [
    axis.grid,
    layer("closures", shownIn(span, closed).map(shade)),
    layer(
      "allocations",
      bars.map((bar) => allocationMark(bar, pitch)),
    ),
    layer("insides", pitch > 10 && bars.map((bar) => insideMark(bar, labels.includes(bar))), {
      "font-size": 9,
    }),
    cliqueMarks(lines, height),
    layer(
      "labels",
      labels.map((bar) => besideMark(bar, width - plot.left)),
    ),
    axis.labels,
  ];
  const untimedCount = cliquesOn(resource).length - timed.length;
  const remarks = [
    `${counted(all.length, "allocation")}, ${counted(cliquesOn(resource).length, "clique")}`,
    untimedCount && `no line for the ${grouped(untimedCount)} without a common instant`,
    run.has_excuses &&
      all.some((bar) => !bar.is_in_clique) &&
      "bars may overlap outside these cliques, as in the plan",
    inView.length > MOST_BARS && `only ${grouped(MOST_BARS)} are drawn`,
    bars.length && !labels.length && "too many to label",
  ];
  const solid = marked ? `, solid if ${marked === PLAN ? "planned" : "selected"}` : "";
  return {
    title: resource.name,
    captions: [
      ...(resource.capacity > 1 ? [`It holds ${resource.capacity} trains at once`] : []),
      remarks.filter(Boolean).join("; "),
    ],
    key: `Bars: allocations, coloured by train, grey if unusable${solid}. Dashed lines: cliques, with their sizes.`,
    picture: svg(
      width,
      height + AXIS_PX,
      tag("g", { transform: `translate(${plot.left},0)` }, content),
    ),
    width,
    height: height + AXIS_PX,
    plot,
    bars,
    lines,
  };
}

function allocationMark({ row, x, x2, y, fill, opacity }, pitch) {
  const half = Math.max(0.5, pitch * 0.4);
  const about = hint(`${row.train.name}, ${row.assignment.name}: ${spanText(spanOf(row))}`);
  // The stroke keeps the shortest allocations visible.
  return tag(
    "path",
    {
      d: box(x, y - half, x2, y + half),
      fill,
      stroke: fill,
      opacity,
      "data-link": addressOf(row.train),
    },
    about,
  );
}

function insideMark({ row, x, x2, y, fill, opacity }, hasLabel) {
  const text = row.assignment.is_named ? row.assignment.name : !hasLabel && row.train.label;
  const ink = opacity === 1 && DARK.includes(fill) ? "white" : INK;
  return text && x2 - x > 5.5 * text.length + 8 && label(text, x + 4, y + 3, { fill: ink });
}

const labelOf = (bar) => shortened(bar.row.train.label, 28);

function besideMark(bar, room) {
  const text = shortened(labelOf(bar), Math.floor((room - bar.x2 - 4) / LETTER_PX));
  return label(text, bar.x2 + 4, bar.y + 4, {
    fill: bar.row.is_in_clique ? INK : "#8a919a",
    "data-link": addressOf(bar.row.train),
  });
}

function cliqueMarks(lines, height) {
  const rule = (x, style, about) =>
    tag("line", { x1: x, x2: x, y1: 13, y2: height, ...style }, about);
  const about = (clique) =>
    hint(`Clique ${clique.clique_id} of ${clique.size}: ${spanText(spanOf(clique))}`);
  // Many lines would hide the bars, so they fade until zoomed in.
  const style = { stroke: INK, "stroke-opacity": clamp(25 / lines.length, 0.12, 0.75) };
  return [
    layer(
      "cliques",
      lines.map(({ x }) => rule(x, { "stroke-dasharray": "4,3" })),
      style,
    ),
    layer("sizes", lines.length <= 45 && lines.map(({ clique, x }) => label(clique.size, x, 10)), {
      "text-anchor": "middle",
    }),
    layer(
      "targets",
      lines.map(({ clique, x }) => rule(x, {}, about(clique))),
      { stroke: INK, "stroke-opacity": 0, "stroke-width": 7 },
    ),
  ];
}

/** Whether a bar is active at a clique's instant, by the run's touching rule. */
function isMember(bar, clique) {
  const instant = instantOf(clique);
  const at = run.period_ms ? bar.start_ms + modulo(instant - bar.start_ms, run.period_ms) : instant;
  if (!bar.is_in_clique) return false;
  if (run.touching === "conflict") return bar.start_ms <= at && at <= bar.end_ms;
  return bar.length_ms
    ? bar.start_ms < at && at < bar.end_ms
    : bar.only_clique_id === clique.clique_id;
}

/** Gives each bar its `y`, as roomily as the height allows. `labels` are those that get one. */
function stack(bars) {
  // A block is the bars of one train that lie together, each in a lane of its own.
  const blocks = [];
  const latest = new Map();
  for (const bar of sortedBy(bars, (each) => each.x)) {
    let block = latest.get(bar.row.train);
    if (!block || bar.x > block.last.x2 + 40)
      blocks.push((block = { x: bar.x, bars: [], last: bar }));
    latest.set(bar.row.train, block);
    block.bars.push(bar);
    if (bar.x2 > block.last.x2) block.last = bar; // so that the label covers none of the others
  }
  const tries = [true, false].flatMap((hasLabels) => PITCHES_PX.map((pitch) => [pitch, hasLabels]));
  for (const [pitch, hasLabels] of tries) {
    const height = placeBlocks(blocks, pitch, hasLabels, SCHEMA_PX);
    if (height)
      return { height, pitch, labels: hasLabels ? blocks.map((block) => block.last) : [] };
  }
  return { height: placeBlocks(blocks, 1, false, Infinity), pitch: 1, labels: [] };
}

/** Each block goes to the highest place that is free. Gives the height, or null past `mostPx`. */
function placeBlocks(blocks, pitch, hasLabels, mostPx) {
  const busyUntil = []; // by row of pixels
  for (const block of blocks) {
    const lanes = block.bars.length * pitch + 3;
    const height = hasLabels ? Math.max(lanes, 14) + 2 : lanes;
    let top = 0;
    for (let y = 0; y < top + height; y++) if (busyUntil[y] >= block.x) top = y + 1;
    if (top + height > mostPx) return null;
    const until =
      block.last.x2 + 2 + (hasLabels ? labelOf(block.last).length * LETTER_PX * 1.1 + 10 : 0);
    for (let y = top; y < top + height; y++) busyUntil[y] = until;
    block.bars.forEach((bar, lane) => (bar.y = TOP_PX + top + (lane + 0.5) * pitch));
  }
  return Math.max(busyUntil.length + TOP_PX, 60);
}
