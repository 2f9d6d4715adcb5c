// A table that can be searched and sorted, and shows its rows a few at a time.

const FIRST_ROWS = innerWidth > 720 ? 10 : 5;
const MORE_ROWS = 100;
const IN_ORDER = new Intl.Collator("en", { numeric: true });

/** Letters that are no plain letter with an accent. */
const TYPED_AS = { ø: "o", æ: "ae", œ: "oe", ß: "ss", ł: "l", đ: "d", ı: "i" };

/** Without case and accents, as people type. */
const plain = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^ -~]/g, (letter) => TYPED_AS[letter] ?? letter);

/** What a row can be found by: its own names and time, and the names of what it refers to. */
function wordsOf(row) {
  if (row.words === undefined) {
    const ms = row.start_ms ?? row.departure_ms;
    const own = [
      row.name,
      row.number,
      row.label,
      row.id,
      row.where,
      row.why,
      ms != null && clockText(ms),
    ].filter(Boolean);
    const others = [
      row.train,
      row.other_train,
      row.resource,
      row.table === "calls" && row.place,
    ].filter(Boolean);
    row.words = [plain(own.join("\n")), ...others.map(wordsOf)].join("\n");
  }
  return row.words;
}

/** The text is best a row's whole name, then the start of a word, and least its words apart. */
function matching(rows, text) {
  const wanted = plain(text).trim();
  const words = wanted.split(/\s+/);
  const found = rows.filter((row) => words.every((word) => wordsOf(row).includes(word)));
  const tests = [
    (row) => `\n${row.words}\n`.includes(`\n${wanted}\n`),
    (row) => row.words.startsWith(wanted) || row.words.includes(` ${wanted}`),
    (row) => row.words.includes(wanted),
  ];
  return distinct([...tests.flatMap((test) => found.filter(test)), ...found]);
}

/**
 * A column has a `heading` and a `cell`, and is sorted by its `key` if it has one.
 * Until the reader searches, only rows that are `leading` are shown. Null without rows.
 */
function table({
  id,
  title,
  note,
  columns,
  rows,
  leading = () => true,
  firstRows = FIRST_ROWS,
  hasFilter = true,
}) {
  if (!rows.length) return null;
  columns = columns.filter(Boolean);
  const element = Object.assign(document.createElement("section"), { id });
  const filter = tag("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": `Filter: ${title}`,
  });
  fill(
    element,
    tag(
      "div",
      { class: "heading" },
      tag("h3", {}, title),
      hasFilter && rows.length > firstRows && filter,
    ),
    note && tag("p", { class: "quiet" }, note),
    tag("table", {}),
    tag("p", { class: "quiet rest" }),
  );
  const state = { text: "", column: null, direction: 1, count: firstRows };
  function render() {
    const found = state.text ? matching(rows, state.text) : rows.filter(leading);
    if (state.column) sortRows(found, state);
    const head = columns.map((column, at) => headingOf(column, at, state));
    const body = found.slice(0, state.count).map((row) =>
      tag(
        "tr",
        {},
        columns.map((column) => cellOf(column, row)),
      ),
    );
    fill(
      element.querySelector("table"),
      tag("thead", {}, tag("tr", {}, head)),
      tag("tbody", {}, body),
    );
    const more = [
      `${grouped(state.count)} of ${grouped(found.length)}. `,
      tag("button", { "data-more": "" }, "Show more"),
    ];
    const none = ["Nothing here matches. ", lackingText()];
    fill(element.querySelector(".rest"), found.length > state.count ? more : !found.length && none);
  }
  element.oninput = ({ target }) => {
    Object.assign(state, { text: target.value.trim(), count: firstRows });
    render();
  };
  element.onclick = ({ target: { dataset } }) => {
    const column = columns[dataset.column];
    if (column) {
      state.direction = state.column === column ? -state.direction : column.isNumber ? -1 : 1;
      state.column = column;
    } else if ("more" in dataset) state.count += MORE_ROWS;
    else return;
    render();
  };
  render();
  return element;
}

function sortRows(rows, { column, direction }) {
  const keys = new Map(rows.map((row) => [row, column.key(row)]));
  const compare = (a, b) => (typeof a === "string" ? IN_ORDER.compare(a, b) : a - b);
  rows.sort((a, b) => direction * compare(keys.get(a), keys.get(b)));
}

function headingOf(column, at, state) {
  const order = state.column === column && (state.direction > 0 ? "ascending" : "descending");
  const content = column.key
    ? tag("button", { "data-column": at }, column.heading)
    : column.heading;
  return tag("th", { class: column.isNumber && "number", "aria-sort": order }, content);
}

/** On a narrow screen, each cell stands after its heading. */
const cellOf = (column, row) =>
  tag(
    "td",
    { class: column.isNumber && "number", "data-heading": column.heading },
    column.cell(row),
  );

const lackingText = () =>
  run.lacking.length > 0 &&
  `The run is too large for one page, which lacks ${run.lacking.join("; ")}.`;
