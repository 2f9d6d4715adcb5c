// The views of a train, a wait, and two trains that meet.
// A view has a `title`, and may have a `lead`, a `chart`, `tables`, and `spots` on the map.

const DIAGRAM_PX = 420;

const encountersOf = finder("encounters", "train", "other_train");
const movesOf = finder("moves", "train");
const occupancyOn = finder("occupancy", "resource");
const sideOf = (row) => (row[SELECTION] ? SELECTION : PLAN);
const sentences = (...parts) => parts.filter(Boolean).map((part) => [part, " "]);
const spotsOf = (resource) => resource.segments ?? endsOf(resource);

function chartOn(path, side, train = null, home = path?.span) {
  const scenes = remembered((shown) => sceneOf(path, shown, train));
  return path && { side, home, draw: (span, width, shown) => diagram(scenes(shown), span, width) };
}

/** The diagram along a train's way: all of it, or the stretch that it runs around the `focus`. */
const chartAlong = (train, side, focus) =>
  chartOn(pathOf(train, side, focus, DIAGRAM_PX), side, train);

function trainView(train, focus = null) {
  const [before, now] = movesOf(train).flatMap(beforeAndNow);
  const byTime = (rows) => sortedBy(rows, (row) => row.start_ms);
  return {
    title: train.name,
    lead: sentences(
      now && ["As planned: ", before ?? "no run", ". Selected: ", tag("strong", {}, now), "."],
      focus && link(train, "Show its whole way."),
      train.id !== train.name && quiet(`Id: ${train.id}`),
    ),
    chart: chartAlong(train, run.side, focus),
    tables: [
      waitTable("its-waits", "Waits", waitsOf(train)),
      encounterTable("its-encounters", "Encounters", byTime(encountersOf(train))),
      callTable(
        "its-calls",
        "Calls",
        besidePlan(train),
        nameColumn("Place", (call) => call.place),
        30,
      ),
      ...conflictTables(conflictsOf(train)),
    ],
    spots: segmentsAlong(callsOf(train, PLAN).map((call) => call.place)),
  };
}

/** Of an encounter or a single conflict. */
function meetingView(row, where, lead) {
  const { train, other_train } = row;
  const side = sideOf(row);
  const isPart = (conflict) =>
    conflict[side] &&
    otherOf(conflict, train) === other_train &&
    lapsIn(spanOf(row), conflict).length > 0;
  const conflicts = conflictsOf(train).filter(isPart);
  const chart = chartOn(pathOf(train, side, spanOf(row), DIAGRAM_PX, conflicts), side, train);
  const when = run.has_selection ? (side === PLAN ? "In the plan, " : "In the selection, ") : "";
  return {
    title: `${where}, ${spanText(spanOf(row))}`,
    lead: sentences([when, trainLink(train), " meets ", trainLink(other_train), "."], lead),
    chart,
    tables: [conflictTable("its-conflicts", "Where they overlap", conflicts)],
    spots: conflicts.flatMap(({ resource }) => spotsOf(resource)),
  };
}

function encounterView(row) {
  const view = meetingView(row, row.where, `${row.remedy[0].toUpperCase()}${row.remedy.slice(1)}.`);
  const series = run.encounters.filter((each) => each.series === row.series && each[sideOf(row)]);
  if (series.length > 1)
    view.tables.push(
      encounterTable("its-series", `It happens here ${recurrence(row)}`, series, { firstRows: 4 }),
    );
  return view;
}

function conflictView(row) {
  const leads = {
    conflict: `They overlap for ${durationText(lengthOf(row))}.`,
    overload: `There is room for ${counted(row.resource.capacity, "train")} at once, and more are there.`,
    excused: "The plan is trusted, so this is excused.",
    unjudged:
      "This cannot be judged: the plan has them so close, and the railway is not known here.",
  };
  return meetingView(row, row.resource.name, leads[row.status]);
}

function waitView(wait) {
  const waits = ` waits ${durationText(lengthOf(wait))}`;
  return {
    ...trainView(wait.train, spanOf(wait)),
    title: `${wait.where}, ${spanText(spanOf(wait))}`,
    lead: [trainLink(wait.train), waits, wait.why && " ", whyWaits(wait), "."],
  };
}
