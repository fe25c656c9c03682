// Draws the charts of the JSON block.
const REPORT = JSON.parse(document.getElementById("charts").textContent);
Object.assign(packedColumns, REPORT.columns);

async function drawAll() {
  noteOverflow(document);
  const figures = document.querySelectorAll("figure");
  for (const [i, chart] of REPORT.charts.entries()) {
    await mount(figures[i], chart);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

// For `report --svg`, which opens the page in a browser and asks for each view.
const VIEWS = REPORT.charts.flatMap((chart) => chart.views.map((view) => ({ chart, view })));

async function svgOf({ chart, view }) {
  const panels = view.panels && (await loadPanels(view.panels));
  const figure = styled(panels ? timelineFigure(panels, extent(panels), PAPER_PX) : view);
  return asSvg(figure, chart.small ? PAPER_PX / 2 : PAPER_PX);
}

if (location.hash !== "#undrawn") drawAll();
