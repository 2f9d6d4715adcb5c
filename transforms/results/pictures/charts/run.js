// The run, as `pack.py` packs it. Its tables become lists of rows that refer to each other.
// A *side* is the plan or the selection, by the name of the flag that its rows have.

const PLAN = "in_plan";
const SELECTION = "in_selection";
const REFERENCES = {
  disruption: "disruptions",
  train: "trains",
  other_train: "trains",
  resource: "resources",
  place: "places",
  other_place: "places",
  at_place: "places",
};
/** Those that others refer to come first. */
const TABLES = `places trains resources assignments calls cliques conflicts encounters waits moves
  broken_links unusable closures disruptions disrupted hits occupancy tracks offsets`.split(/\s+/);

const run = {};

function load({ facts, tables }) {
  Object.assign(run, facts, { bars: tables.bars, side: facts.has_selection ? SELECTION : PLAN });
  for (const table of TABLES) run[table] = rowsOf(table, tables[table] ?? {});
  for (const train of run.trains) {
    // Many inputs only number their trains, and "8 meets 0" is hard to read.
    if (!train.journey && /^\d+$/.test(train.number)) train.number = `train ${train.number}`;
    train.name = train.journey ? `${train.number} (${train.journey})` : train.number;
  }
  // The bars are too many to make rows of all. Each start counts from the one before.
  const { resource, start_ms } = run.bars;
  for (let at = 0; at < resource.length; at++) {
    if (at) start_ms[at] += start_ms[at - 1];
    run.resources[resource[at]].firstBar ??= at;
  }
}

function rowsOf(table, columns) {
  const rows = (Object.values(columns)[0] ?? []).map((_, index) => ({ table, index }));
  for (const [name, values] of Object.entries(columns)) {
    const targets = run[REFERENCES[name]];
    rows.forEach((row, at) => (row[name] = targets ? (targets[values[at]] ?? null) : values[at]));
  }
  return rows;
}

/** A function that works out its answer once for each argument. */
function remembered(compute) {
  const answers = new Map();
  return (key) => {
    if (!answers.has(key)) answers.set(key, compute(key));
    return answers.get(key);
  };
}

/** A function from a train, place or resource to the rows that name it in one of these columns. */
function finder(table, ...columns) {
  const index = remembered(() => {
    const found = new Map();
    for (const row of run[table]) {
      for (const column of columns) {
        const rows = found.get(row[column]) ?? found.set(row[column], []).get(row[column]);
        if (rows.at(-1) !== row) rows.push(row);
      }
    }
    return found;
  });
  return (key) => index().get(key) ?? [];
}

const allCallsOf = finder("calls", "train");
const callsAt = finder("calls", "place");
const cliquesOn = finder("cliques", "resource");
const conflictsOn = finder("conflicts", "resource");
const conflictsOf = finder("conflicts", "train", "other_train");
const waitsOf = finder("waits", "train", "other_train");
const disruptedBy = finder("disrupted", "disruption");
const resourcesAt = finder("resources", "place", "other_place", "at_place");

/** With the places that it passes. None if the selection drops it. */
const callsOf = (train, side) => allCallsOf(train).filter((call) => call[side]);
const otherOf = (row, train) => (row.train === train ? row.other_train : row.train);
const isFault = (conflict) => conflict.status === "conflict" || conflict.status === "overload";
const endsOf = (row) => [row.place, row.other_place].filter(Boolean);
const placesOf = (disruption) => disruptedBy(disruption).map((row) => row.place);
/** Where the page shows a row. */
const addressOf = (row) => `#${row.table}/${row.index}`;

/** A bar is a span of time in which an assignment holds a resource. These are in order of time. */
const barsOn = remembered((resource) => {
  const bars = [];
  for (let at = resource.firstBar; run.bars.resource[at] === resource.index; at++)
    bars.push(barAt(at));
  return bars;
});

const barsOf = remembered((train) => {
  const isOwn = run.assignments.map((assignment) => assignment.train === train);
  const bars = [];
  run.bars.assignment.forEach((assignment, at) => isOwn[assignment] && bars.push(barAt(at)));
  return bars.sort((a, b) => a.start_ms - b.start_ms || a.end_ms - b.end_ms);
});

function barAt(at) {
  const bar = {};
  for (const name in run.bars) bar[name] = run.bars[name][at];
  bar.resource = run.resources[bar.resource];
  bar.assignment = run.assignments[bar.assignment];
  bar.train = bar.assignment.train;
  bar.end_ms = bar.start_ms + bar.length_ms;
  return bar;
}
