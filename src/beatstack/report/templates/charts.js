// Draws each chart from the JSON beside it.
"use strict";

// Plotly reads a few tags in its labels, and names from recordings must stay text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

function draw(figure, chart, view) {
  const axis = (label, own) => ({
    title: { text: plain(label), standoff: 8 },
    gridcolor: "#edf0f3",
    zerolinecolor: "#dde2e8",
    automargin: true,
    ...(own?.type === "log" && { tickformat: "~g", minorloglabels: "complete" }),
    ...own,
  });
  let traces = structuredClone(chart.views[view]);
  for (const trace of traces) {
    if (trace.name) trace.name = plain(trace.name);
    if (trace.text) trace.text = trace.text.map(plain);
    if (trace.panel) trace.panel = plain(trace.panel);
    if (trace.type === "box") {
      const names = trace.orientation === "h" ? "y" : "x";
      trace[names] = trace[names].map(plain);
    }
  }
  const own = structuredClone(chart.layout);
  if (own.xaxis?.categoryarray) own.xaxis.categoryarray = own.xaxis.categoryarray.map(plain);
  const labels = (own.shapes ?? []).map((band) => ({
    text: plain(band.name), x: band.x0, xanchor: "left", yref: "paper", y: 1, showarrow: false,
  }));
  const listed = traces.filter((trace) => trace.showlegend !== false).length;
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b2430" },
    margin: { l: 10, r: 16, t: 28, b: 10 },
    legend: {
      tracegroupgap: 0,
      itemsizing: "constant",
      ...(listed > 3 ? {} : { orientation: "h", yanchor: "bottom", y: 1.01 }),
    },
    annotations: labels,
    ...own,
    xaxis: axis(chart.x, own.xaxis),
    yaxis: axis(chart.y, own.yaxis),
  };
  const plot = figure.querySelector(".plot");
  if (chart.panels) traces = arrange(plot, traces, layout, chart.panels);
  return Plotly.react(plot, traces, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: chart.title },
  });
}

(async () => {
  for (const figure of document.querySelectorAll("figure.chart")) {
    const chart = JSON.parse(figure.querySelector("script").textContent);
    const menu = figure.querySelector("select");
    // Charts side by side follow each other's menu.
    figure.closest("section").addEventListener("change", ({ target }) => {
      const view = [...(menu?.options ?? [])].findIndex((option) => option.value === target.value);
      if (view >= 0) draw(figure, chart, (menu.selectedIndex = view));
    });
    await draw(figure, chart, menu?.selectedIndex ?? 0);
    await new Promise((resume) => setTimeout(resume)); // lets the page respond between charts
  }
  document.body.dataset.drawn = "all";
})();
