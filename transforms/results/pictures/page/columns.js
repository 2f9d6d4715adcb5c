// What cells and sentences are made of: links, columns, and a run beside its plan.

const link = (row, text = row.name) => tag("a", { href: addressOf(row) }, text);
const quiet = (text) => tag("span", { class: "quiet" }, text);
const trainLink = (train) => [
  link(train, train.number),
  train.journey && quiet(` (${train.journey})`),
];
const lengthOf = (row) => row.end_ms - row.start_ms;
const stands = (call) => Boolean(call.is_stop) || call.arrival_ms < call.departure_ms;
const percent = (share) => `${Math.round(100 * share)}%`;

const textColumn = (heading, key, cell = key) => ({ heading, key, cell });
const numberColumn = (heading, key, text = grouped) => ({
  heading,
  key,
  isNumber: true,
  cell: (row) => text(key(row)),
});
const nameColumn = (heading, of = (row) => row) =>
  textColumn(
    heading,
    (row) => of(row).name,
    (row) => link(of(row)),
  );
const trainColumn = (heading, of = (row) => row.train) =>
  textColumn(
    heading,
    (row) => of(row).name,
    (row) => trainLink(of(row)),
  );
const whenColumn = textColumn(
  "When",
  (row) => row.start_ms,
  (row) => tag("a", { href: addressOf(row), class: "time" }, spanText(spanOf(row))),
);
const otherColumn = trainColumn("Meets", (row) => row.other_train);
const sideText = (row) => (row[PLAN] ? "the plan" : "the selection");
/** Only for rows of both sides. */
const sideColumn = (rows) =>
  distinct(rows.map((row) => row[PLAN])).length > 1 && textColumn("In", sideText);
/** Those of other days are in the run only as far as they can meet its own. */
const ownCount = (calls) => calls.filter((call) => !call.train.is_guest).length;

/** Each call in the selection with the `planned` one, if the plan has it. */
function besidePlan(train) {
  const planned = callsOf(train, PLAN);
  const calls = train.is_dropped ? planned : callsOf(train, run.side);
  const unused = [...planned];
  return calls.map((call) => {
    const at = unused.findIndex((other) => other.place === call.place);
    return { ...call, planned: at < 0 ? null : unused.splice(at, 1)[0] };
  });
}

/** What differs between a train's plan and its selected run: first as planned, then as selected. */
function beforeAndNow({ train, before, now }) {
  const calls = besidePlan(train).filter((call) => call.planned);
  if (!calls.length) {
    const spans = [PLAN, SELECTION].map((side) => {
      const bars = barsOf(train).filter((bar) => bar[side]);
      return bars.length && spanText([bars[0].start_ms, most(bars, (bar) => bar.end_ms)]);
    });
    const hasMoved = spans.every(Boolean) && spans[0] !== spans[1];
    return [before, now].map((name, at) => (hasMoved ? `${name}, ${spans[at]}` : name));
  }
  const stopOrTrack = (each) => (call) =>
    stands(each) === stands(each.planned)
      ? `${call.place.name} track ${call.track ?? "unknown"}`
      : `${stands(call) ? "stops at" : "passes"} ${call.place.name}`;
  const facts = [
    [calls[0], (call) => `leaves ${timeText(call.departure_ms)}`],
    [calls.at(-1), (call) => `arrives ${timeText(call.arrival_ms)}`],
    ...calls.map((each) => [each, stopOrTrack(each)]),
  ].filter(([call, say]) => say(call) !== say(call.planned));
  if (!facts.length) return [before, now];
  return [(call) => call.planned, (call) => call].map((of) =>
    facts.map(([call, say]) => say(of(call))).join(", "),
  );
}
