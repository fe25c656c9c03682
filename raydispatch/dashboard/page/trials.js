// Links the search's charts through the picked runs.
const PICKED_COLOUR = "#d55e00";

// Dims the trials that aren't picked. Plotly can't dim a part of a line, so picked lines are drawn again.
function withPicks(figure) {
  const traces = figure.data.filter((trace) => trace.customdata);
  const chosen = new Set();
  for (const [trial, runIds] of Object.entries(panes.search.data.trials)) {
    if (runIds.some(picks.has)) chosen.add(Number(trial));
  }
  if (traces.length) Object.assign(figure.layout, { dragmode: TOUCH ? false : "select", hovermode: "closest" });
  for (const trace of chosen.size ? traces : []) {
    const points = trace.customdata.flatMap((trial, i) => (chosen.has(trial) ? [i] : []));
    if (trace.mode === "markers" || trace.meta === "front") {
      const selected = { marker: { color: PICKED_COLOUR, opacity: 1 } };
      Object.assign(trace, { selectedpoints: points, selected, unselected: { marker: { opacity: 0.25 } } });
    } else {
      const [x, y, customdata] = [trace.x, trace.y, trace.customdata].map((values) => points.map((i) => values[i]));
      figure.data.push({ ...trace, x, y, customdata, meta: "picked", line: { color: PICKED_COLOUR, width: 1.6 } });
      trace.opacity = 0.25;
    }
  }
  return figure;
}

function wireTrials(plot) {
  const runsOf = (points) => points.flatMap((point) => panes.search.data.trials[point.customdata] ?? []);
  // Later, since a chart can't be drawn again from within its own event.
  const pickOnly = (runIds) => setTimeout(picks.only, 0, runIds);
  plot.on?.("plotly_selected", (event) => event?.range && pickOnly(runsOf(event.points)));
  for (const name of ["plotly_deselect", "plotly_doubleclick"]) plot.on?.(name, () => pickOnly([]));
  plot.on?.("plotly_click", (event) => {
    const runIds = runsOf(event.points.slice(0, 1));
    if (!runIds.length) return;
    setTimeout(() => {
      picks.only(runIds);
      go({ run: runIds[0] });
    });
  });
}
