"use strict";
// Draws each chart from the JSON beside it. <body data-drawn> is set once all are there.
(async () => {
  const charts = [];
  const overTime = (chart) => chart.layout.xaxis?.type === "date";

  function zoomTogether(chart, change) {
    const keys = Object.keys(change).filter((key) => /^xaxis\d*\.(range|autorange)/.test(key));
    if (!keys.length || !overTime(chart)) return;
    const range = chart.layout.xaxis.range;
    for (const other of charts) {
      if (other === chart || !overTime(other) || other.closest("section") !== chart.closest("section")) continue;
      // Unlike relayout, update sends no event back here.
      Plotly.update(other, {}, { "xaxis.range": [...range] });
    }
  }

  // plotly's own resizing waits for a timer, which a print does not.
  matchMedia("print").addEventListener("change", () => {
    for (const chart of charts) Plotly.relayout(chart, { autosize: true });
  });

  for (const chart of document.querySelectorAll(".chart")) {
    const figure = JSON.parse(chart.nextElementSibling.textContent);
    // A finger on a chart should scroll the page.
    if (matchMedia("(pointer: coarse)").matches) figure.layout.dragmode = false;
    await Plotly.newPlot(chart, figure);
    charts.push(chart);
    chart.on("plotly_relayout", (change) => zoomTogether(chart, change));
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.drawn = "";
})();
