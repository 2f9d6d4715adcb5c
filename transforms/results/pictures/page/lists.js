// The tables of the page: what each says of its rows. Every name leads to its own view.

const STATUS = {
  conflict: "Conflict",
  overload: "Too many trains",
  excused: "Excused",
  unjudged: "Not judged",
};

/** A kind of table, by the function that gives its columns for some rows. */
const tableOf = (columnsFor) => (id, title, rows, options) =>
  table({ id, title, rows, ...options, columns: columnsFor(rows) });

const recurrence = ({ series_size, every_ms }) =>
  `${counted(series_size, "time")}${every_ms ? `, mostly every ${durationText(every_ms)}` : ""}`;

function encounterTable(id, title, rows, options = {}) {
  const where = (row) => [
    link(row, row.where),
    options.leading && row.series_size > 1 && tag("div", { class: "quiet" }, recurrence(row)),
  ];
  const columns = [
    textColumn("Where", (row) => row.where, where),
    whenColumn,
    trainColumn("Train"),
    otherColumn,
  ];
  const remedy = { heading: "Least shift", cell: (row) => row.remedy };
  return table({ id, title, rows, columns: [...columns, remedy, sideColumn(rows)], ...options });
}

function conflictTable(id, title, rows, note) {
  const hasPlanned = rows.some((row) => row[SELECTION] && row.planned_ms != null);
  const columns = [
    nameColumn("Where", (row) => row.resource),
    textColumn(
      "When",
      (row) => row.start_ms,
      (row) => link(row, timeText(row.start_ms)),
    ),
    trainColumn("Train"),
    otherColumn,
    numberColumn("For", lengthOf, durationText),
    hasPlanned &&
      numberColumn(
        "Planned",
        (row) => row.planned_ms ?? 0,
        (ms) => (ms ? durationText(ms) : "none"),
      ),
    distinct(rows.map((row) => row.status)).length > 1 &&
      textColumn("Is", (row) => STATUS[row.status]),
    sideColumn(rows),
  ];
  return table({ id, title, note, rows, columns });
}

/** Those that are no fault are listed once: on the side that the page is about. */
function conflictTables(rows) {
  const [faults, others] = [
    rows.filter(isFault),
    rows.filter((row) => !isFault(row) && row[run.side]),
  ];
  const inOrder = (some) => sortedBy(some, (row) => row.start_ms);
  const ofPlan = run.has_selection && faults.every((row) => row[PLAN]);
  return [
    conflictTable(
      "its-conflicts",
      ofPlan ? "Conflicts in the plan, now cleared" : "Conflicts",
      inOrder(faults),
    ),
    conflictTable(
      "its-others",
      distinct(others.map((row) => STATUS[row.status])).join(", or "),
      inOrder(others),
    ),
  ];
}

const fateOf = (train) =>
  train.is_dropped ? "dropped" : train.is_moved ? "changed" : "as planned";

const trainTable = tableOf(() => [
  trainColumn("Train", (train) => train),
  numberColumn("Conflicts", (train) => train.fault_count),
  run.has_selection &&
    textColumn("Selected", fateOf, (train) =>
      train.is_moved ? movesOf(train).map((move) => beforeAndNow(move)[1]) : fateOf(train),
    ),
]);

/** By place: its conflicts `at` it, those `on` the lines from it, and the `trains` in either. */
const totalsAt = remembered((place) => {
  const faults = resourcesAt(place)
    .flatMap(conflictsOn)
    .filter((row) => row[run.side] && isFault(row));
  const total = (isLine) =>
    resourcesAt(place)
      .filter((resource) => Boolean(resource.other_place) === isLine)
      .reduce((sum, resource) => sum + resource.fault_count, 0);
  return {
    at: total(false),
    on: total(true),
    trains: distinct(faults.flatMap((row) => [row.train, row.other_train])).length,
  };
});

const placeTable = tableOf(() => [
  nameColumn("Place"),
  numberColumn("Conflicts there", (place) => totalsAt(place).at),
  numberColumn("On its lines", (place) => totalsAt(place).on),
  numberColumn("Trains in them", (place) => totalsAt(place).trains),
  numberColumn("All trains", (place) =>
    ownCount(callsAt(place).filter((call) => call[run.side])),
  ),
]);

const resourceTable = tableOf(() => [
  textColumn(
    "Resource",
    (row) => row.name,
    (row) => [link(row), row.is_assumed ? quiet(" assumed") : null],
  ),
  numberColumn("Conflicts", (row) => row.fault_count),
  numberColumn("Allocations", (row) => row.allocation_count),
  numberColumn("Cliques", (row) => row.clique_count),
  numberColumn("Largest clique", (row) => row.largest_clique),
]);

function sectionName({ resource, is_two_way }) {
  if (!resource.other_place) return resource.name;
  const track = resource.track
    ? `, track ${resource.track}`
    : resource.line
      ? `, line ${resource.line}`
      : "";
  return `${resource.place.name} ${is_two_way ? "↔" : "→"} ${resource.other_place.name}${track}`;
}

function occupancyTable(id, title, rows, note) {
  const assumption = (row) =>
    row.is_assumed ? quiet(row.is_two_way ? " if single track" : " on assumed track") : null;
  const gauge = (share) => [
    percent(share),
    " ",
    tag("meter", { value: share, low: 0.75, high: 1, optimum: 0, max: 1.01 }),
  ];
  const columns = [
    textColumn("Section", sectionName, (row) => [link(row, sectionName(row)), assumption(row)]),
    numberColumn("Busiest hour", (row) => row.hour_share, gauge),
    numberColumn(
      "From",
      (row) => row.peak_start_ms,
      (ms) => timeText(ms - modulo(ms, MINUTE)),
    ),
    numberColumn("Trains in it", (row) => row.peak_train_count),
    numberColumn("Day", (row) => row.day_share, percent),
    { heading: "Trains by time", cell: (row) => trafficOn(row.resource) },
  ];
  return table({ id, title, note, rows, columns });
}

/** A small chart of how many trains enter a resource in each part of the run. */
function trafficOn(resource) {
  const [parts, x] = [Array(40).fill(0), scaleOf(run.span, 40)];
  for (const bar of barsOn(resource)) {
    const part = Math.floor(x(bar.start_ms));
    if (bar[PLAN] && part in parts) parts[part]++;
  }
  const tallest = Math.max(...parts, 1);
  const d = parts
    .map((count, at) => box(3 * at, 16 - (16 * count) / tallest, 3 * at + 2.4, 16))
    .join("");
  return svg(
    120,
    16,
    hint(spanText(run.span.map((ms) => ms - modulo(ms, MINUTE)))),
    tag("path", { d, fill: BLUE }),
  );
}

const whyWaits = ({ other_train, why }) => (other_train ? link(other_train, why) : why);

function waitTable(id, title, rows) {
  const where = (wait) => [
    wait.has_left ? "on the line after " : "",
    wait.place ? link(wait.place) : wait.where,
  ];
  const columns = [trainColumn("Train"), textColumn("At", (wait) => wait.where, where), whenColumn];
  return table({
    id,
    title,
    rows,
    columns: [
      ...columns,
      numberColumn("Waits", lengthOf, durationText),
      { heading: "Why", cell: whyWaits },
    ],
  });
}

const moveTable = tableOf((rows) => [
  trainColumn("Train"),
  { heading: "As planned", cell: (move) => beforeAndNow(move)[0] },
  { heading: "Selected", cell: (move) => beforeAndNow(move)[1] },
  rows.some((move) => move.late_ms) &&
    numberColumn("Ends late by", (move) => move.late_ms ?? 0, durationText),
  numberColumn(
    "Cost",
    (move) => move.cost,
    (cost) => Number(cost.toFixed(2)),
  ),
]);

/** A train's calls, or a place's. A time leads to the diagram around it. */
function callTable(id, title, calls, first, firstRows) {
  const withPlan = (call, say) => [
    say(call),
    call.planned &&
      say(call.planned) !== say(call) && [
        " ",
        tag("del", { title: "As planned" }, say(call.planned)),
      ],
  ];
  const arrives = (call) =>
    withPlan(call, (each) => (stands(each) ? timeText(each.arrival_ms) : "passes"));
  const leaves = (call) => withPlan(call, (each) => timeText(each.departure_ms));
  const columns = [
    first,
    textColumn("Arrives", (call) => call.arrival_ms, arrives),
    textColumn(
      "Leaves",
      (call) => call.departure_ms,
      (call) => link(call, leaves(call)),
    ),
    calls.some((call) => call.track) &&
      textColumn(
        "Track",
        (call) => call.track ?? "",
        (call) => withPlan(call, (each) => each.track),
      ),
  ];
  return table({ id, title, rows: calls, columns, firstRows });
}

/** A turn can have time enough and still be broken, since its vehicle stands on one track. */
const shortfall = ({ short_ms, is_parted }) =>
  [short_ms > 0 && durationText(short_ms), is_parted && "on different tracks"]
    .filter(Boolean)
    .join(", and ");

const brokenLinkTable = (rows) =>
  table({
    id: "broken",
    title: "Broken turns and connections",
    rows,
    columns: [
      trainColumn("Train"),
      trainColumn("Then", (row) => row.other_train),
      { heading: "Link", cell: (row) => [row.kind, row.place && [" at ", link(row.place)]] },
      { ...numberColumn("Short by", (row) => row.short_ms), cell: shortfall },
      run.has_selection && textColumn("In", sideText),
    ],
  });
