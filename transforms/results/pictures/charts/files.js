// What `diagram` and `plot` write. Each gives the text of an SVG file, or null if there is nothing.

const FILE_PX = 900;

function diagramFile({ id, window }) {
  const train = run.trains.find((each) => each.id === id);
  const path = pathOf(train, run.side, window, 520);
  return (
    path && standalone(diagram(sceneOf(path, run.side, train), path.focus ?? path.span, FILE_PX))
  );
}

function schemaFile({ id, window }) {
  const resource = run.resources.find((each) => each.id === id);
  if (!allocationsOn(resource).length) return null;
  const wanted = window ?? wholeSpanOf(resource);
  const span = drawableSpan(resource, wanted);
  const chart = schema(resource, span, FILE_PX, run.has_selection && SELECTION);
  if (span !== wanted)
    chart.captions.push(
      "This is the part around the largest clique: choose a --window for another.",
    );
  return chart.bars.length ? standalone(chart) : null;
}
