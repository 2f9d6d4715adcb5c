// The page: it unpacks the run, lists what happened, and follows the links between its parts.

const MOST_CLOSURES = 6;
const FIRST_FOUND = 5;

/** By the table of the row that they show. */
const VIEWS = {
  trains: trainView,
  calls: (call) => trainView(call.train, [call.arrival_ms, call.departure_ms]),
  encounters: encounterView,
  conflicts: conflictView,
  waits: waitView,
  places: placeView,
  segments: segmentView,
  occupancy: sectionView,
  resources: resourceView,
  closures: closureView,
  disruptions: disruptionView,
};

let markOnMap = null;

async function unpacked() {
  const packed = await fetch(`data:application/gzip;base64,${byId("data").textContent}`);
  return new Response(packed.body.pipeThrough(new DecompressionStream("gzip"))).json();
}

const put = (id, ...tables) => byId(id).replaceChildren(...tables.flat().filter(Boolean));

/** The resources of one stretch are mostly closed together, and make one line. */
const closureLines = () => [
  ...new Map(run.closures.map((closure) => [closureText(closure), closure])),
];

function showDisruptions() {
  const closures = closureLines();
  // One that has several ways has a row for each.
  const disruptions = [...new Map(run.disruptions.map((row) => [row.description, row]))];
  const lines = [
    ...disruptions.map(([text, row]) => (row.kind === "now" ? text : link(row, text))),
    ...closures.slice(0, MOST_CLOSURES).map(([text, closure]) => link(closure, text)),
  ];
  fill(
    byId("disruptions"),
    lines.map((line) => tag("li", {}, line)),
  );
  const columns = [
    textColumn("Closure", closureText, (closure) => link(closure, closureText(closure))),
  ];
  return (
    closures.length > MOST_CLOSURES &&
    table({ id: "closures", title: "All closures", rows: closures.map(([, row]) => row), columns })
  );
}

function showLists() {
  const onSide = (rows, side) => rows.filter((row) => row[side]);
  const ofStatus = (status, side) =>
    onSide(run.conflicts, side).filter((row) => row.status === status);
  const leading = (row) =>
    run.encounters[row.index - 1]?.series !== row.series ||
    !run.encounters[row.index - 1][sideOf(row)];
  const encounters = (id, side, where) => {
    const rows = onSide(run.encounters, side);
    const note =
      "Two trains' conflicts along one stretch count as one. Those that recur are listed once.";
    const count = run.encounter_counts[side];
    const some = rows.length < count ? `${grouped(rows.length)} of ` : "";
    return encounterTable(id, `${some}${counted(count, "encounter")} ${where}`, rows, {
      leading,
      note,
    });
  };
  const weightOf = (place) => totalsAt(place).at + totalsAt(place).on;
  const places = sortedBy(run.places.filter(weightOf), (place) => -weightOf(place));
  const dropped = run.trains.filter((train) => train.is_dropped);
  put(
    "changed",
    showDisruptions(),
    trainTable("dropped", `${counted(dropped.length, "train")} dropped`, dropped),
    moveTable("moved", `${counted(run.moves.length, "train")} changed`, run.moves),
    waitTable("waits", counted(run.waits.length, "wait"), run.waits),
  );
  put(
    "conflicts",
    encounters("remaining", SELECTION, "in the selection"),
    run.is_trusted &&
      conflictTable(
        "new-conflicts",
        "New conflicts",
        ofStatus("conflict", SELECTION),
        "One that the plan has too has merely grown.",
      ),
    encounters("encounters", PLAN, "in the plan"),
    placeTable("by-place", "Conflicts by place", places, {
      note: "A conflict on a line counts at both its ends.",
    }),
    conflictTable(
      "overloaded",
      "More trains than there is room for",
      ofStatus("overload", run.side),
    ),
    brokenLinkTable(run.broken_links),
    conflictTable("excused", "Excused conflicts", ofStatus("excused", run.side)),
    conflictTable(
      "not-judged",
      "Close trains that could not be judged",
      ofStatus("unjudged", run.side),
      "Whether they conflict depends on tracks that are not known. To judge them, declare or survey the track.",
    ),
  );
  const [assumed, known] = [1, 0].map((flag) =>
    run.occupancy.filter((row) => row.is_assumed === flag),
  );
  put(
    "bottlenecks",
    occupancyTable("known-occupancy", run.calls.length ? "On known track" : "By resource", known),
    occupancyTable(
      "assumed-occupancy",
      "On assumed track",
      assumed,
      "The railway may well have more tracks here, and so more room.",
    ),
  );
  put(
    "all-resources",
    resourceTable(
      "resources",
      "Resources",
      sortedBy(run.resources, (row) => -row.fault_count),
    ),
  );
  const why = [
    trainColumn("Train"),
    textColumn("Candidate", (row) => row.name),
    textColumn("Why", (row) => row.why),
  ];
  put(
    "all-unusable",
    table({
      id: "unusable",
      title: "Candidates that cannot run",
      rows: run.unusable,
      columns: why,
    }),
  );
  for (const id of ["changed", "conflicts", "bottlenecks"]) {
    if (!byId(id).children.length)
      for (const part of document.querySelectorAll(`[data-part=${id}]`)) part.remove();
  }
}

function showFound() {
  const text = byId("search").value.trim();
  const options = { firstRows: FIRST_FOUND, hasFilter: false };
  const group = (list, name, noun, rankOf = () => 0) => {
    const rows = text ? matching(sortedBy(run[name], rankOf), text) : [];
    return list(`found-${name}`, counted(rows.length, noun), rows, options);
  };
  const groups = [
    group(placeTable, "places", "place", (place) => -callsAt(place).length),
    group(trainTable, "trains", "train", (train) => train.is_guest),
    group(encounterTable, "encounters", "encounter"),
    group(resourceTable, "resources", "resource", (resource) => resource.kind !== "platform"),
  ];
  put("found", groups);
  fill(
    byId("unseen"),
    text && [!groups.some(Boolean) && "No train, place or track has these words. ", lackingText()],
  );
}

function showView(row) {
  const view = VIEWS[row.table](row);
  byId("detail").hidden = false;
  byId("title").textContent = view.title;
  const isOnMap = markOnMap && view.spots.some(isLocated);
  fill(
    byId("lead"),
    view.lead,
    isOnMap && [" ", tag("a", { href: "#network", id: "to-map" }, "Show on the map")],
  );
  byId("figure").hidden = !view.chart;
  if (view.chart) showChart(view.chart);
  put("its-tables", view.tables);
  markOnMap?.(view.spots, false);
  if (isOnMap) byId("to-map").onclick = () => markOnMap(view.spots, true);
}

function rowAt(address) {
  const [name, index] = address.slice(1).split("/");
  return Object.hasOwn(VIEWS, name) ? run[name][index] : null;
}

/** What a reader would ask about first. */
function firstRow() {
  const faults = run.encounters.find((row) => row[run.side]);
  const disruption = run.disruptions.find((row) => row.kind !== "now");
  return (
    disruption ??
    run.closures[0] ??
    faults ??
    run.encounters[0] ??
    run.moves[0]?.train ??
    run.occupancy.find((row) => !row.is_assumed) ??
    run.occupancy[0] ??
    run.trains[0]
  );
}

function follow(address) {
  if (location.hash !== address) history.pushState(null, "", address);
  showView(rowAt(address));
  byId("detail").scrollIntoView();
  byId("title").focus({ preventScroll: true });
}

async function start() {
  load(await unpacked());
  buildNetwork();
  if (run.places.some(isLocated)) markOnMap = showMap();
  byId("map-figure").hidden = !markOnMap;
  byId("no-map").hidden = Boolean(markOnMap);
  showLists();
  const showCurrent = () => {
    const row =
      rowAt(location.hash) ?? (!location.hash || byId("detail").hidden ? firstRow() : null);
    if (row) showView(row);
  };
  showCurrent();
  addEventListener("popstate", showCurrent);
  addEventListener("resize", () => ["chart", "map"].forEach((id) => byId(id).redraw?.()));
  addEventListener("click", (event) => {
    const source = event.target.closest("[data-link], a");
    const address = source?.dataset.link ?? source?.getAttribute("href") ?? "";
    if (!rowAt(address) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    follow(address);
  });
  byId("search").oninput = showFound;
  showFound();
  byId("opening").remove();
  // So that the first search is as quick as the others.
  setTimeout(
    () => [run.places, run.trains, run.encounters, run.resources].flat().forEach(wordsOf),
    100,
  );
}

start();
