// Shows the place that the address names, and keeps it current.
const POLL_MS = 2000;
const USUAL_SQL = byId("query").defaultValue;
const drawer = document.querySelector("dialog");
const troubles = new Map(); // What went wrong last, for each kind of request.
let visit = {}; // What is known of the chosen study. Choosing again starts a new one, and late answers fill the old.
let picked = new Set(); // Each as "study/run", in the order picked.
let opened = null;
let pressed = false;

const picks = {
  has: (runId) => picked.has(`${place.study}/${runId}`),
  set(runIds, on) {
    for (const runId of runIds) picked[on ? "add" : "delete"](`${place.study}/${runId}`);
    remember({ picked: [...picked].join(" "), ...(picked.size ? {} : { only: null }) });
    showPicks();
  },
  only(runIds) {
    picked.clear();
    picks.set(runIds, true);
  },
};
const runsTable = new RunsTable(picks);
const panes = Object.fromEntries(["status", "findings", "compare", "run", "answer"].map((id) => [id, new Pane(id)]));
panes.search = new Pane("search", withPicks, wireTrials);

function showPicks() {
  byId("picked").hidden = !picked.size;
  byId("picked").firstChild.textContent = `${picked.size.toLocaleString("en")} run${picked.size > 1 ? "s" : ""} picked`;
  byId("only-picked").checked = !!place.only;
  if (place.tab === "search") panes.search.redraw();
  if (place.tab !== "runs") return;
  runsTable.draw();
  reported("compare", loadComparison());
}

const loadComparison = () => panes.compare.load("/api/compare", {}, [...picked].slice(0, 100).map((pick) => pick.split(/\/(.*)/, 2)));

const LOADERS = {
  study: ({ study }) => panes.findings.load("/api/findings", { study }),
  search: ({ study }) => panes.search.load("/api/search", { ...partOfPlace("choice."), study }),
  async runs(own) {
    const answer = await request("/api/runs", { study: own.study, since: runsTable.version });
    if (own !== visit) return;
    runsTable.take(answer);
    await reported("compare", loadComparison());
  },
  sql() {},
};

// One at a time. After a slow one it rests, since the study may be running on this machine.
async function loadTab() {
  const [own, name, began] = [visit, place.tab, performance.now()];
  const wanted = () => `${own.version}/${name === "search" ? JSON.stringify(partOfPlace("choice.")) : ""}`;
  if (!own.version || own.busy.has(name)) return;
  if (own.loaded[name] !== wanted()) {
    if (began < own.restUntil) return;
    const asked = wanted();
    own.busy.add(name);
    const worked = await reported("tab", LOADERS[name](own));
    own.busy.delete(name);
    own.loaded[name] = worked && asked;
    if (own !== visit || name !== place.tab) return;
    if (worked && asked !== wanted() && !own.restUntil) return loadTab(); // The reader has chosen again meanwhile.
    own.restUntil = performance.now() + 2 * (performance.now() - began);
  }
  if (own.loaded[name]) document.body.dataset.shown = `${name}/${own.study}/${own.version}`;
}

function loadTabNow() {
  visit.restUntil = 0;
  return loadTab();
}

function showState(name, state, look = state) {
  document.querySelector("h1").textContent = name;
  document.title = [name, state, "raydispatch"].filter(Boolean).join(" · ");
  Object.assign(byId("state"), { textContent: state, className: `badge ${look}`, hidden: !state });
}

async function refresh() {
  const own = visit;
  const loading = panes.status.load("/api/status", { study: own.study });
  const worked = await reported("status", loading);
  if (own !== visit) return;
  if (!worked) return showState(own.name, "unreachable");
  const status = await loading;
  if (!status) return;
  Object.assign(own, { version: status.version, name: status.name });
  showState(status.name, status.state, status.look);
  loadTab();
  reported("plotly", loadPlotly());
}

// Says whether it worked. A message stays until that kind of request works again.
async function reported(kind, work) {
  const own = visit;
  const error = await Promise.resolve(work).then(() => null, (error) => error);
  if (own === visit) troubles.set(kind, error?.message);
  showTroubles();
  return !error;
}

function showTroubles() {
  const text = [...new Set(troubles.values())].filter(Boolean).join("\n");
  if (text !== byId("trouble").textContent) Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

async function poll() {
  // A pane must not be replaced under a drag or an open menu.
  const inUse = pressed || (CSS.supports("selector(:open)") && document.querySelector("select:open"));
  if (!document.hidden && !inUse) await refresh();
  setTimeout(poll, POLL_MS);
}

function arrive() {
  readAddress();
  const options = [...byId("study").options];
  const option = options.find(({ value }) => value === place.study) ?? options[0];
  Object.assign(place, { study: option.value, tab: Object.hasOwn(LOADERS, place.tab) ? place.tab : "study" });
  for (const link of document.querySelectorAll("[data-tab]")) {
    link.ariaCurrent = link.dataset.tab === place.tab;
    byId(`tab-${link.dataset.tab}`).hidden = link.dataset.tab !== place.tab;
  }
  picked = new Set(place.picked?.split(" "));
  byId("filter").value = place.filter ?? "";
  byId("query").value = place.sql ?? USUAL_SQL;
  byId("every-study").checked = !!place.every;
  if (place.study !== visit.study) begin(option);
  if (place.tab !== visit.tab) {
    visit.tab = place.tab;
    troubles.delete("tab");
    delete document.body.dataset.shown;
    scrollTo(0, 0);
  }
  if (place.tab === "sql" && place.ran && visit.asked !== question()) ask();
  relink();
  showPicks();
  loadTabNow();
  openRun();
}

// Nothing of the study before may stay in view.
function begin({ value: study, dataset: { name } }) {
  visit = { study, name, version: null, loaded: {}, busy: new Set(), restUntil: 0 };
  byId("study").value = study;
  byId("report").href = address("/report", { study });
  for (const id of ["status", "answer"]) panes[id].abandon();
  panes.findings.abandon(waiting("Working out the findings…"));
  panes.search.abandon(waiting("Reading the trials…"));
  runsTable.forget();
  troubles.clear();
  showTroubles();
  showState(name, "");
  refresh();
}

function openRun() {
  const wanted = place.run ? `${place.study}/${place.run}` : null;
  if (wanted === opened) return;
  opened = wanted;
  if (!wanted) return drawer.close();
  panes.run.abandon(waiting("Reading the run…"));
  if (!drawer.open) drawer.showModal();
  panes.run.load("/api/run", { study: place.study, run: place.run }).catch((error) => panes.run.complain(error));
}

const question = () => `${place.every}/${byId("query").value}`;

async function ask(asFile = false) {
  const [sql, choices] = [byId("query").value, place.every ? {} : { study: place.study }];
  const note = waiting("Running the query…");
  if (asFile) {
    panes.answer.box.prepend(note);
  } else {
    visit.asked = question();
    remember({ ran: "yes" });
    writeAddress();
    panes.answer.abandon(note);
  }
  try {
    if (asFile) download("query.csv", await request("/api/sql", { ...choices, csv: "" }, sql));
    else await panes.answer.load("/api/sql", choices, sql);
  } catch (error) {
    panes.answer.complain(error);
  }
  note.remove();
}

// Always a listener: a handler set as `onclick` or `onkeydown` that returns false cancels the click or the key.
const on = (id, name, listener) => byId(id).addEventListener(name, listener);

addEventListener("hashchange", arrive);
addEventListener("pointerdown", ({ target }) => (pressed = !target.closest("select")), true);
for (const name of ["pointerup", "pointercancel", "contextmenu"]) addEventListener(name, () => (pressed = false), true);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
new ResizeObserver(([{ target }]) => document.body.style.setProperty("--header", `${target.offsetHeight}px`)).observe(document.querySelector("header"));

on("study", "change", ({ target }) => {
  const ofThisStudy = Object.keys(place).filter((name) => name.startsWith("choice."));
  go({ study: target.value, run: null, page: null, ...Object.fromEntries(ofThisStudy.map((name) => [name, null])) });
});
on("search", "change", ({ target: { dataset: { choice }, value } }) => {
  if (!choice) return;
  // Which way is better was chosen for the metric that is now replaced.
  remember({ [`choice.${choice}`]: value, [`choice.${choice}_better`]: null });
  loadTabNow();
});
on("run", "click", ({ target }) => {
  if (!target.dataset.copy) return;
  const say = (text) => () => (target.textContent = text);
  navigator.clipboard.writeText(target.dataset.copy).then(say("Copied"), say("Select it to copy"));
});
on("close", "click", () => drawer.close());
drawer.addEventListener("click", (event) => event.target === drawer && event.clientX < drawer.offsetLeft && drawer.close());
drawer.addEventListener("close", () => place.run && !drawer.open && go({ run: null }));
on("clear", "click", () => picks.only([]));
on("show-picked", "click", () => {
  if (place.tab === "runs") byId("compare").scrollIntoView({ behavior: "smooth" });
  else go({ tab: "runs", only: "picked", filter: null, page: null });
});
on("ask", "click", () => ask());
on("csv", "click", () => ask(true));
on("query", "input", ({ target }) => remember({ sql: target.value || " ", ran: null }));
on("query", "keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && ask());
on("every-study", "change", ({ target }) => {
  remember({ every: target.checked ? "study" : undefined });
  if (place.ran) ask();
});

arrive();
setTimeout(poll, POLL_MS);
