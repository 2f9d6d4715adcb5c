"use strict";
(() => {
  const ROWS_SHOWN = 200;
  const PEAK_LOAD = 2;
  const EMBEDDING = { actions: false, renderer: "svg" };
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const schemas = new Map(data.schemas);
  const state = { column: 1, direction: -1, chosen: null, view: null };

  function cell(value, column) {
    const td = document.createElement("td");
    if (column === 0) {
      const button = td.appendChild(document.createElement("button"));
      button.className = "link";
      button.textContent = button.dataset.resource = value;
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
    const compare = column ? (a, b) => a[column] - b[column] : (a, b) => names.compare(a[0], b[0]);
    const rows = data.resources
      .filter(([name]) => name.toLowerCase().includes(wanted))
      .sort((a, b) => direction * compare(a, b));
    byId("rows").replaceChildren(
      ...rows.slice(0, ROWS_SHOWN).map((row) => {
        const tr = document.createElement("tr");
        tr.append(...row.map(cell));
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

  async function choose(resource) {
    const schema = schemas.get(resource);
    state.chosen = byId("chosen").textContent = resource;
    state.view?.finalize();
    byId("schema").replaceChildren();
    showRows();
    if (!schema) {
      const quoted = `'${resource.replaceAll("'", "'\\''")}'`;
      byId("caption").textContent =
        `Not drawn here, to keep the page small. Run: railcliques plot OUT ${quoted} picture.svg`;
      return;
    }
    byId("caption").textContent = schema.caption;
    const spec = structuredClone(data.schemaSpec);
    const [bars] = spec.layer;
    spec.height = schema.height_px;
    spec.datasets = { bars: records(schema.bars), cliques: records(schema.cliques) };
    const values = { home: schema.domain, bar_px: schema.bar_px };
    for (const param of spec.params) if (param.name in values) param.value = values[param.name];
    bars.encoding.x.axis.title = schema.axis_title;
    state.view = await vegaEmbed("#schema", spec, EMBEDDING);
  }

  document.addEventListener("click", async ({ target }) => {
    const { resource, column } = target.dataset ?? {};
    if (resource !== undefined) {
      await choose(resource);
      byId("schema").scrollIntoView({ block: "nearest" });
    } else if (column !== undefined) {
      const isSame = state.column === Number(column);
      state.direction = isSame ? -state.direction : column === "0" ? 1 : -1;
      state.column = Number(column);
      showRows();
    }
  });
  byId("search").addEventListener("input", showRows);
  vegaEmbed("#load", data.loadSpec, EMBEDDING);
  choose((data.resources.find(([name]) => schemas.has(name)) ?? data.resources[0])[0]);
})();
