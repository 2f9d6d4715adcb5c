"use strict";
(() => {
  const ROWS_SHOWN = 200;
  const MOST_SVG_PLACES = 1000;
  const PEAK_LOAD = 2;
  const NAME = 6;
  const EMBEDDING = { mode: "vega-lite", actions: false, renderer: "svg" };
  // Without its version, which is Altair's and may be older than the script's.
  const embed = (place, { $schema, ...spec }, options) =>
    vegaEmbed(place, spec, { ...EMBEDDING, ...options });
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const schemas = new Map(data.schemas);
  const state = { column: 1, direction: -1, chosen: null, view: null, diagram: null };
  const nameOf = (row) => row[NAME] ?? row[0];
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

  function cell(value, column, row) {
    const td = document.createElement("td");
    if (column === 0) {
      const button = td.appendChild(document.createElement("button"));
      button.className = "link";
      button.title = button.dataset.resource = value;
      button.textContent = nameOf(row);
    } else {
      td.className = "number";
      td.textContent =
        column === PEAK_LOAD ? `${Math.round(100 * value)}%` : value.toLocaleString("en");
    }
    return td;
  }

  function showRows() {
    const wanted = byId("search").value.trim().toLowerCase();
    const { column, direction } = state;
    const names = new Intl.Collator("en", { numeric: true });
    const compare = (a, b) => (column ? a[column] - b[column] : names.compare(nameOf(a), nameOf(b)));
    const rows = data.resources
      .filter((row) => [row[0], nameOf(row)].some((text) => text.toLowerCase().includes(wanted)))
      .sort((a, b) => direction * compare(a, b));
    byId("rows").replaceChildren(
      ...rows.slice(0, ROWS_SHOWN).map((row) => {
        const tr = document.createElement("tr");
        tr.append(...row.slice(0, NAME).map((value, at) => cell(value, at, row)));
        if (row[0] === state.chosen) tr.setAttribute("aria-current", "true");
        return tr;
      }),
    );
    const cut = rows.length > ROWS_SHOWN ? `; the first ${ROWS_SHOWN} are shown` : "";
    byId("found").textContent = `${rows.length.toLocaleString("en")} found${cut}`;
    for (const button of document.querySelectorAll("[data-column]")) {
      const order = direction > 0 ? "ascending" : "descending";
      button.parentNode.ariaSort = Number(button.dataset.column) === column ? order : null;
    }
  }

  function records(columns) {
    const names = Object.keys(columns);
    return columns[names[0]].map((_, row) =>
      Object.fromEntries(names.map((name) => [name, columns[name][row]])),
    );
  }

  // A chart is sent once, and filled in with each drawing's data, size and parameters.
  function draw(place, template, drawn, datasets) {
    const spec = { ...structuredClone(template), height: drawn.height_px, datasets: {} };
    for (const [name, columns] of Object.entries(datasets)) spec.datasets[name] = records(columns);
    const values = { ...drawn, home: drawn.domain };
    for (const param of spec.params) if (param.name in values) param.value = values[param.name];
    spec.layer.find(({ encoding }) => encoding.x?.axis).encoding.x.axis.title = drawn.axis_title;
    return embed(place, spec);
  }

  function drawMap({ spec, datasets }) {
    const filled = Object.entries(datasets).map(([name, columns]) => [name, records(columns)]);
    // A country's marks are too many to move about as SVG.
    const renderer = datasets.places.name.length > MOST_SVG_PLACES ? "canvas" : "svg";
    return embed("#map", { ...spec, datasets: Object.fromEntries(filled) }, { renderer });
  }

  async function openDiagram(button) {
    const drawn = data.diagrams[button.dataset.diagram];
    document.querySelector("tr[aria-current]:has([data-train])")?.removeAttribute("aria-current");
    button.closest("tr").setAttribute("aria-current", "true");
    state.diagram?.finalize();
    byId("diagram").replaceChildren();
    byId("diagram-title").textContent = drawn?.title ?? button.dataset.train;
    byId("diagram-caption").textContent =
      drawn?.captions.join("\n") ??
      "Not drawn here, to keep the page small. Run: " +
        `railcliques diagram OUT picture.svg --train=${quoted(button.dataset.train)}`;
    if (drawn) state.diagram = await draw("#diagram", data.diagramSpec, drawn, drawn.datasets);
  }

  function showEncounters() {
    const wanted = byId("find").value.trim().toLowerCase();
    for (const row of document.querySelectorAll("#encounters [data-ids]")) {
      row.hidden = !`${row.textContent} ${row.dataset.ids}`.toLowerCase().includes(wanted);
      row.parentNode.classList.toggle("open", wanted !== "");
    }
  }

  async function choose(resource) {
    const schema = schemas.get(resource);
    state.chosen = resource;
    byId("chosen").textContent = nameOf(data.resources.find(([id]) => id === resource) ?? [resource]);
    state.view?.finalize();
    byId("schema").replaceChildren();
    showRows();
    byId("caption").textContent =
      schema?.caption ??
      `Not drawn here, to keep the page small. Run: railcliques plot OUT ${quoted(resource)} picture.svg`;
    if (!schema) return;
    const { bars, cliques } = schema;
    state.view = await draw("#schema", data.schemaSpec, schema, { bars, cliques });
  }

  document.addEventListener("click", async ({ target }) => {
    const { resource, column, train, more } = target.dataset ?? {};
    if (resource !== undefined) {
      await choose(resource);
      byId("schema").scrollIntoView({ block: "nearest" });
    } else if (train !== undefined) {
      await openDiagram(target);
      byId("path").scrollIntoView({ block: "nearest" });
    } else if (more !== undefined) {
      target.ariaExpanded = target.closest("tbody").classList.toggle("open");
    } else if (column !== undefined) {
      const isSame = state.column === Number(column);
      state.direction = isSame ? -state.direction : column === "0" ? 1 : -1;
      state.column = Number(column);
      showRows();
    }
  });
  byId("search").addEventListener("input", showRows);
  byId("find")?.addEventListener("input", showEncounters);
  const first = document.querySelector("[data-diagram='0']");
  if (first) openDiagram(first);
  if (data.map) drawMap(data.map);
  embed("#load", data.loadSpec);
  choose((data.schemas[0] ?? data.resources[0])[0]);
})();
