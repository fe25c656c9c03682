// The reader's place, which lives in the address: all that was typed, sorted, chosen and picked.
const place = {};
const MOST_REWRITES = 60; // In ten seconds. Browsers ignore a page that changes its address much more often.
const rewrites = { recent: 0, timer: null };

function readAddress() {
  for (const name of Object.keys(place)) delete place[name];
  Object.assign(place, Object.fromEntries(new URLSearchParams(location.hash.slice(1))));
  clearTimeout(rewrites.timer);
}

const hashWith = (change) => `#${new URLSearchParams(Object.entries({ ...place, ...change }).filter(([, value]) => value))}`;

// A step that Back undoes.
function go(change) {
  writeAddress();
  location.hash = hashWith(change);
}

// A change within one step, such as a letter typed.
function remember(change) {
  Object.assign(place, change);
  relink();
  clearTimeout(rewrites.timer);
  if (rewrites.recent < MOST_REWRITES) writeAddress();
  else rewrites.timer = setTimeout(writeAddress, 300);
}

function writeAddress() {
  history.replaceState(null, "", hashWith());
  rewrites.recent++;
  setTimeout(() => rewrites.recent--, 10000);
}

// Tabs and runs are plain links that carry the whole place, so they also open in a new tab.
function relink() {
  const rest = { run: hashWith({ run: null }), tab: hashWith({ tab: null }) };
  for (const name of ["run", "tab"]) {
    for (const link of document.querySelectorAll(`a[data-${name}]`)) {
      link.href = `${rest[name]}&${name}=${encodeURIComponent(link.dataset[name])}`;
    }
  }
}

// The entries whose names begin with a prefix, without it.
const partOfPlace = (prefix) =>
  Object.fromEntries(Object.entries(place).flatMap(([name, value]) => (name.startsWith(prefix) && value ? [[name.slice(prefix.length), value]] : [])));
