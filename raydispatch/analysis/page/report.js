// Draws the charts of the JSON block, switches between their views, and saves them as SVG.
const REPORT = JSON.parse(document.getElementById("charts").textContent);
const PAPER_PX = 800;
const TOUCH = matchMedia("(pointer: coarse)").matches;
const AXIS = { gridcolor: "#e9ecf0", zerolinecolor: "#9aa3ae", zeroline: false, automargin: true, ticklabelstandoff: 4, title: { standoff: 8 } };
const TEMPLATE = {
  layout: {
    font: { family: "Helvetica, Arial, sans-serif", size: 12, color: "#28313d" },
    margin: { l: 10, r: 16, t: 12, b: 10 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

// On a touch screen a drag must scroll the page.
function styled({ data, layout }) {
  return structuredClone({ data, layout: { ...layout, template: TEMPLATE, dragmode: TOUCH ? false : "zoom" } });
}

async function asSvg(figure, width) {
  const url = await Plotly.toImage(figure, { format: "svg", width, height: figure.layout.height });
  return decodeURIComponent(url.slice(url.indexOf(",") + 1));
}

function download(name, svg) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  link.download = name;
  link.click();
}

async function mount(figure, chart) {
  const plot = figure.querySelector(".plot");
  const selects = [...figure.querySelectorAll("select")];
  const draw = (spec) => {
    const { data, layout } = styled(spec);
    plot.style.height = `${layout.height}px`;
    return Plotly.react(plot, data, { ...layout, width: plot.clientWidth }, CONFIG);
  };
  const show = chart.views[0].panels ? timelineViewer(figure, draw) : draw;
  let view = chart.views[0];

  // Not every pair of choices has a view, so the other menus give way to the one just changed.
  function choose(changed) {
    const agreement = (other) =>
      selects.reduce((sum, s, i) => sum + (other.choice[i] === s.value) * (s === changed ? 100 : 1), 0);
    view = chart.views.reduce((best, other) => (agreement(other) > agreement(best) ? other : best));
    selects.forEach((select, i) => (select.value = view.choice[i]));
    return show(view);
  }

  for (const select of selects) select.onchange = () => choose(select);
  figure.querySelector(".save").onclick = async () =>
    download(view.file, await asSvg(plot, chart.small ? PAPER_PX / 2 : PAPER_PX));
  await show(view);
  let width = plot.clientWidth;
  addEventListener("resize", () => {
    if (width !== plot.clientWidth) show(view);
    width = plot.clientWidth;
  });
}

// Many browsers hide scroll bars, so a table that doesn't fit says so.
const overflow = new ResizeObserver((changes) => {
  for (const { target: box } of changes) {
    const more = [box.scrollWidth > box.clientWidth + 1 && "columns", box.scrollHeight > box.clientHeight + 1 && "rows"];
    box.previousElementSibling.hidden = !more.some(Boolean);
    box.previousElementSibling.textContent = `Scroll the table for more ${more.filter(Boolean).join(" and ")}.`;
  }
});

async function drawAll() {
  for (const box of document.querySelectorAll(".scroll")) overflow.observe(box);
  const figures = document.querySelectorAll("figure");
  for (const [i, chart] of REPORT.charts.entries()) {
    await mount(figures[i], chart);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

// For `report --svg`, which opens the page in a browser and reads these lines from its log.
async function logEverySvg() {
  for (const chart of REPORT.charts) {
    for (const view of chart.views) {
      const panels = view.panels && (await loadPanels(view.panels));
      const figure = styled(panels ? timelineFigure(panels, extent(panels), PAPER_PX) : view);
      const svg = await asSvg(figure, chart.small ? PAPER_PX / 2 : PAPER_PX);
      console.log(`SVG ${view.file} ${encodeURIComponent(svg)} END`);
    }
  }
  console.log("SVG-FINISHED");
}

if (location.hash === "#log-svg") logEverySvg().catch((error) => console.log(`SVG-FAILED ${error}`));
else drawAll();
