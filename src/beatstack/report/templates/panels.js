// Lays a chart out as a grid, with a panel for each `panel` that its traces name.
"use strict";

// Changes `layout` and the height of `plot`, and returns the traces to draw.
function arrange(plot, all, layout, options) {
  const spans = all.filter((trace) => trace.type === "span");
  const traces = all.filter((trace) => trace.type !== "span");
  const names = [...new Set(traces.map((trace) => trace.panel))];
  const count = Math.max(names.length, 1);
  const fits = Math.max(Math.floor(plot.clientWidth / 230), 1);
  const wanted = options.columns || (count <= 3 ? count : count === 4 ? 2 : Math.max(Math.ceil(count / 3), 3));
  const rows = Math.ceil(count / Math.min(wanted, fits));
  const columns = options.columns ? Math.min(wanted, fits, count) : Math.ceil(count / rows);
  const height = count === 1 ? 340 : options.columns === 1 ? 150 : rows === 1 ? 290 : 200;
  // In pixels: room for a panel's name and ticks, and between panels.
  const [above, beside] = [options.same_x ? 30 : 60, options.same_y ? 28 : 56];
  const [gapX, gapY] = [beside / plot.clientWidth, above / (rows * height)];
  const [width, tall] = [(1 + gapX) / columns, (1 + gapY) / rows];

  const { xaxis, yaxis } = layout;
  layout.shapes = [];
  names.forEach((name, at) => {
    const [row, column] = options.columns
      ? [Math.floor(at / columns), at % columns]
      : [at % rows, Math.floor(at / rows)];
    const id = at ? at + 1 : "";
    const lowest = options.columns ? at + columns >= count : row === rows - 1 || at === count - 1;
    const inside = (domain) => domain.map((edge) => Math.min(Math.max(edge, 0), 1));
    layout[`xaxis${id}`] = {
      ...xaxis,
      anchor: `y${id}`,
      domain: inside([column * width, (column + 1) * width - gapX]),
      title: lowest ? xaxis.title : undefined,
      showticklabels: lowest || !options.same_x,
      zeroline: false,
      ...(options.same_x && at && { matches: "x" }),
    };
    layout[`yaxis${id}`] = {
      ...yaxis,
      anchor: `x${id}`,
      domain: inside([1 - (row + 1) * tall + gapY, 1 - row * tall]),
      title: column ? undefined : yaxis.title,
      showticklabels: !column || !options.same_y,
      ...(options.same_y && at && { matches: "y" }),
    };
    const label = { yref: `y${id} domain`, y: 1, showarrow: false };
    layout.annotations.push({
      ...label, text: `<b>${name}</b>`, xref: `x${id} domain`, x: 0, xanchor: "left", yanchor: "bottom",
    });
    for (const span of spans) {
      layout.shapes.push({
        type: "rect", layer: "below", xref: `x${id}`, x0: span.start, x1: span.stop,
        yref: `y${id} domain`, y0: 0, y1: 1, fillcolor: span.fill, line: { color: span.edge, width: 0.7 },
      });
      if (!row) {
        layout.annotations.push({
          ...label, text: plain(span.name), xref: `x${id}`, x: (span.start + span.stop) / 2,
          yanchor: "top", font: { size: 11 },
        });
      }
    }
    for (const trace of traces.filter((trace) => trace.panel === name)) {
      Object.assign(trace, { xaxis: `x${id}`, yaxis: `y${id}` });
    }
  });

  // One entry in the legend serves a line in every panel.
  const listed = new Set();
  for (const trace of traces.filter((trace) => trace.showlegend !== false)) {
    trace.showlegend = !listed.has(trace.name);
    listed.add(trace.name);
  }
  layout.showlegend ??= listed.size > 0;
  layout.legend = { ...layout.legend, orientation: "h", x: 0, yanchor: "bottom", y: 1 + 24 / (rows * height) };
  layout.height = rows * height + (layout.showlegend ? 100 : 70);
  plot.style.height = `${layout.height}px`;
  return traces;
}
