// Draws a chart, switches between its views, and saves them as SVG: for the report and the dashboard.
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

// A chart that shares its colour key with others on the page needs one of its own in a file.
async function asSvg({ data, layout }, width) {
  if (layout.meta?.sharesKey) {
    const entries = data.filter((trace) => trace.showlegend !== false).length;
    const legend = { orientation: "v", x: 0, y: 1.02, yanchor: "bottom", maxheight: 1 };
    const keyPx = 20 * entries + 20;
    layout = { ...layout, showlegend: true, legend, height: layout.height + keyPx, margin: { t: keyPx } };
  }
  const url = await Plotly.toImage({ data, layout }, { format: "svg", width, height: layout.height });
  return decodeURIComponent(url.slice(url.indexOf(",") + 1));
}

function download(name, blob) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
}

const menusOf = (figure) => [...figure.querySelectorAll("select:not([data-choice])")];

// `adjust` may change each figure before it is drawn.
async function mount(figure, chart, adjust = (spec) => spec) {
  const plot = figure.querySelector(".plot");
  const selects = menusOf(figure);
  let width;
  const draw = (spec) => {
    if (!plot.clientWidth) return null; // It was closed or replaced meanwhile.
    const { data, layout } = adjust(styled(spec));
    plot.style.height = `${layout.height}px`;
    width = plot.clientWidth;
    return Plotly.react(plot, data, { ...layout, width: Math.max(width, layout.meta?.narrowest ?? 10) }, CONFIG);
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
  figure.querySelector(".save").onclick = async () => {
    const svg = await asSvg(plot, chart.small ? PAPER_PX / 2 : PAPER_PX);
    download(view.file, new Blob([svg], { type: "image/svg+xml" }));
  };
  await choose();
  const resized = new ResizeObserver(() => plot.clientWidth && plot.clientWidth !== width && show(view));
  resized.observe(plot);
  return {
    redraw: () => show(view),
    close() {
      resized.disconnect();
      Plotly.purge(plot);
    },
  };
}

// Many browsers hide scroll bars, so a table that doesn't fit says so.
const overflow = new ResizeObserver((changes) => {
  for (const { target: box } of changes) {
    if (!box.isConnected) {
      overflow.unobserve(box);
      continue;
    }
    const more = [box.scrollWidth > box.clientWidth + 1 && "columns", box.scrollHeight > box.clientHeight + 1 && "rows"];
    box.previousElementSibling.hidden = !more.some(Boolean);
    box.previousElementSibling.textContent = `Scroll the table for more ${more.filter(Boolean).join(" and ")}.`;
  }
});

function noteOverflow(parent) {
  for (const box of parent.querySelectorAll(".scroll")) overflow.observe(box);
}
