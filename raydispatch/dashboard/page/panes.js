// Asks the server for a pane, and shows it without losing the reader's place.
const TOKEN = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const address = (path, choices = {}) => `${path}?${new URLSearchParams({ ...choices, token: TOKEN })}`;

async function request(path, choices, body) {
  const posted = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(address(path, choices), posted).catch(() => {
    throw new Error("The dashboard's server doesn't answer. The page shows what it last knew.");
  });
  if (!response.ok) throw new Error(await response.text());
  if (!response.headers.get("Content-Type").includes("json")) return response.blob();
  const answer = await response.json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const waiting = (text) => element("p", { className: "note waiting", role: "status" }, text);

// Whoever works by keyboard stays on the same control when `change` replaces it.
function keepingFocus(box, change) {
  const controls = () => [...box.querySelectorAll("a, button, input, select, summary, [tabindex]")];
  const nameOf = (control) => control.dataset.choice ?? control.ariaLabel ?? control.textContent;
  const focused = document.activeElement;
  const alike = () => controls().filter((control) => nameOf(control) === nameOf(focused));
  const position = box.contains(focused) ? alike().indexOf(focused) : -1;
  change();
  if (position >= 0) alike()[position]?.focus({ preventScroll: true });
}

// Plotly is slow to load, so the progress is shown without waiting for it.
let plotlyLoading;
function loadPlotly() {
  const script = (onload, onerror) => document.head.append(element("script", { src: address("/assets/plotly.min.js"), onload, onerror }));
  return (plotlyLoading ??= new Promise(script).catch(() => {
    throw new Error("The figures could not be loaded. Reload the page.");
  }));
}

class Pane {
  // `adjust` may change each figure before it is drawn, and `wire` listens to it afterwards.
  constructor(id, adjust, wire) {
    Object.assign(this, { box: byId(id), adjust, wire, viewers: [], turn: 0 });
    this.box.addEventListener("change", ({ target }) => {
      const figure = target.closest("figure");
      if (figure && menusOf(figure).includes(target)) remember(Object.fromEntries(this.menus(figure).map(([name, { value }]) => [name, value])));
    });
  }

  // A chart's menus, each with its name in the address.
  menus(figure) {
    return menusOf(figure).map((select, i) => [`${this.box.id}.${figure.querySelector("h3").textContent}.${i}`, select]);
  }

  // An answer or an error that a later request has overtaken is dropped.
  async load(path, choices, body) {
    const turn = ++this.turn;
    const pane = await request(path, choices, body).catch((error) => turn === this.turn && Promise.reject(error));
    if (turn !== this.turn) return null;
    this.data = pane;
    await this.show(pane);
    return pane;
  }

  async show({ html, charts, columns }) {
    const content = JSON.stringify([html, charts]);
    if (content === this.content) return;
    const { box } = this;
    const kept = (selector, read) => [...box.querySelectorAll(selector)].map(read);
    const opened = kept("details", (details) => details.open);
    const scrolled = kept(".scroll", (table) => [table.scrollLeft, table.scrollTop]);
    box.style.minHeight = `${box.offsetHeight}px`;
    keepingFocus(box, () => {
      this.clear();
      box.innerHTML = html; // The server's templates have escaped every name, log and error in it.
      relink();
    });
    this.content = content;
    box.querySelectorAll("details").forEach((details, i) => (details.open = opened[i] ?? details.open));
    box.querySelectorAll(".scroll").forEach((table, i) => table.scrollTo(...(scrolled[i] ?? [0, 0])));
    noteOverflow(box);
    Object.assign(packedColumns, columns);
    if (charts.length) await loadPlotly();
    if (content !== this.content) return;
    const mounting = [...box.querySelectorAll("figure")].map(async (figure, i) => {
      for (const [name, select] of this.menus(figure)) select.value = place[name] ?? "";
      const viewer = await mount(figure, charts[i], this.adjust);
      if (!figure.isConnected) return viewer.close();
      this.viewers.push(viewer);
      this.wire?.(figure.querySelector(".plot"));
    });
    await Promise.all(mounting);
    box.style.minHeight = "";
  }

  clear(...children) {
    for (const viewer of this.viewers.splice(0)) viewer.close();
    this.content = null;
    this.box.replaceChildren(...children);
  }

  // Drops what is shown, and any answer that is on its way.
  abandon(...children) {
    this.turn++;
    this.box.style.minHeight = "";
    this.clear(...children);
  }

  complain(error) {
    this.abandon(element("p", { className: "alarm", role: "alert" }, error.message));
  }

  redraw() {
    return Promise.all(this.viewers.map((viewer) => viewer.redraw()));
  }
}
