// The table of runs. It is sorted and filtered here, and only one page of it is ever in the document.
const PAGE_ROWS = 50;
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const ALPHABET = new Intl.Collator("en", { numeric: true });
const isMissing = (value) => value === null || value === undefined;
const asWords = (value) => (isMissing(value) ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));
const compared = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b : ALPHABET.compare(asWords(a), asWords(b)));

function cellText(column, value) {
  if (typeof value !== "number" || column === "seed" || column === "trial") return asWords(value);
  if (column.endsWith("_share_of_gain")) return `${(100 * value).toFixed(1)}%`;
  if (Math.abs(value) >= 1000) return WHOLE.format(value);
  const nines = value > 0.99 && value < 1 ? Math.floor(-Math.log10(1 - value)) : 0; // A discount must not show as 1.
  return String(Number(value.toPrecision(Math.max(4, nines + 2))));
}

class RunsTable {
  // `picks` says whether a run is picked, and is told when the reader changes that.
  constructor(picks) {
    Object.assign(this, { picks, table: byId("runs") });
    this.forget();
    byId("filter").addEventListener("input", ({ target }) => this.change({ filter: target.value }));
    byId("only-picked").addEventListener("change", ({ target }) => this.change({ only: target.checked && "picked" }));
    byId("earlier").addEventListener("click", () => this.change({ page: this.page }));
    byId("later").addEventListener("click", () => this.change({ page: this.page + 2 }));
  }

  forget() {
    Object.assign(this, { runs: new Map(), columns: [], version: "", usualOrder: [] });
  }

  take({ version, whole, columns, rows, order }) {
    if (whole) this.runs.clear();
    for (const row of rows) this.runs.set(row[0], Object.fromEntries(columns.map((name, i) => [name, row[i]])));
    const runs = [...this.runs.values()];
    this.columns = columns.filter((name) => runs.some((run) => !isMissing(run[name])));
    Object.assign(this, { version, usualOrder: order });
    this.draw();
  }

  // Other rows come first, so the table is shown from its top.
  change(choices) {
    remember({ page: null, ...choices });
    this.draw();
    this.table.parentElement.scrollTop = 0;
  }

  // A column, and 1 for rising or -1 for falling.
  get order() {
    const name = place.sort?.replace(/^-/, "");
    return this.columns.includes(name) ? [name, name === place.sort ? 1 : -1] : this.usualOrder;
  }

  draw() {
    const all = [...this.runs.values()];
    const { runs, trouble } = filtered(place.only ? all.filter((run) => this.picks.has(run.run_id)) : all, this.columns, place.filter ?? "");
    const [by, sign] = this.order;
    runs.sort(({ [by]: a }, { [by]: b }) => isMissing(a) - isMissing(b) || sign * compared(a, b));
    const pages = Math.max(1, Math.ceil(runs.length / PAGE_ROWS));
    this.page = Math.max(1, Math.min(parseInt(place.page) || 1, pages)) - 1;
    const first = this.page * PAGE_ROWS;
    const shown = runs.slice(first, first + PAGE_ROWS);

    const headings = this.columns.map((name) => this.heading(name, all.some((run) => typeof run[name] === "number")));
    headings[0]?.prepend(this.checkbox(runs.map((run) => run.run_id), "Pick all that match"));
    keepingFocus(this.table, () => {
      this.table.tHead.replaceChildren(element("tr", {}, ...headings));
      this.table.tBodies[0].replaceChildren(...shown.map((run) => this.row(run)));
      relink();
    });
    const count = `${first + !!shown.length} to ${first + shown.length} of ${WHOLE.format(runs.length)} runs`;
    byId("count").textContent = !this.version ? "Reading the runs…" : all.length ? count : "No run has ended yet.";
    byId("earlier").disabled = this.page === 0;
    byId("later").disabled = this.page === pages - 1;
    const reason = place.only && !all.some((run) => this.picks.has(run.run_id)) ? "No run of this study is picked." : trouble;
    Object.assign(byId("filter-trouble"), { hidden: !all.length || !reason, textContent: reason });
  }

  heading(name, numeric) {
    const sign = this.order[0] === name ? this.order[1] : 0;
    const onclick = () => this.change({ sort: (sign ? sign > 0 : numeric) ? `-${name}` : name });
    const ariaSort = ["descending", null, "ascending"][sign + 1];
    return element("th", { className: numeric ? "number" : "", ariaSort }, element("button", { onclick }, name));
  }

  checkbox(runIds, ariaLabel) {
    const checked = runIds.length > 0 && runIds.every(this.picks.has);
    return element("input", { type: "checkbox", ariaLabel, checked, onchange: () => this.picks.set(runIds, !checked) });
  }

  row(run) {
    const link = element("a", {}, run.run_id);
    link.dataset.run = run.run_id;
    const cells = this.columns.slice(1).map((name) => {
      const className = typeof run[name] === "number" ? "number" : name === "status" ? run.status : "";
      return element("td", { className, title: asWords(run[name]) }, cellText(name, run[name]));
    });
    return element("tr", {}, element("td", {}, this.checkbox([run.run_id], `Pick ${run.run_id}`), link), ...cells);
  }
}
