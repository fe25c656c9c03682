// Filters runs by what the table shows of them, and says why when none is left.
const SIGNS = {
  "=": (gap) => gap === 0, "==": (gap) => gap === 0, "!=": (gap) => gap !== 0,
  "<": (gap) => gap < 0, "<=": (gap) => gap <= 0, ">": (gap) => gap > 0, ">=": (gap) => gap >= 0,
};
const SIGN = "!=|<=|>=|==|=|<|>";
const wordsOfRuns = new WeakMap();
const unquoted = (text) => text.replace(/^'(.*)'$/, "$1").replaceAll('"', "");
const loosely = (text) => text.toLowerCase().replace(/\s*,\s*/g, ",").replaceAll('"', "");
const asNumber = (text) => Number(text.replace(/[,_]/g, "").replace(/%$/, "e-2") || NaN);

function filtered(runs, columns, filter) {
  const joined = filter.replace(new RegExp(`("[^"]*"?)|\\s*(${SIGN})\\s*`, "g"), "$1$2");
  for (const term of joined.match(/(?:"[^"]*"?|\[[^\]]*\]|[^\s"])+/g) ?? []) {
    const { test, reason } = termOf(term, columns);
    const left = runs.filter(test);
    if (runs.length && !left.length) return { runs: left, trouble: reason(runs) };
    runs = left;
  }
  return { runs, trouble: "" };
}

// A term is a test of one column, or else text to find in any.
function termOf(term, columns) {
  const [, name, sign, given] = term.match(new RegExp(`^([\\w.-]+)(${SIGN})(.*)$`)) ?? [];
  const column = columns.find((each) => each === name) ?? columns.find((each) => each.toLowerCase() === name?.toLowerCase());
  if (!column) {
    const text = unquoted(term).toLowerCase();
    const near = columns.filter((each) => name && each.toLowerCase().includes(name.toLowerCase()));
    const hint = near.length ? ` Did you mean ${near.slice(0, 4).join(" or ")}?` : "";
    return {
      test: (run) => wordsOf(run).includes(text),
      reason: () => (name ? `There is no column ${name}.${hint}` : `No run that is left shows ${term}.`),
    };
  }
  const wanted = unquoted(given);
  return {
    test: ({ [column]: value }) => !given || (isMissing(value) ? sign === "!=" : SIGNS[sign](gapTo(wanted, column, value))),
    reason: (runs) => `No run that is left has ${term}. ${valuesIn(column, runs)}`,
  };
}

// A number equals both its exact value and the rounded one that the table shows.
function gapTo(wanted, column, value) {
  if (typeof value !== "number") return ALPHABET.compare(loosely(asWords(value)), loosely(wanted));
  const number = asNumber(wanted);
  return asNumber(cellText(column, value)) === number ? 0 : value - number;
}

function wordsOf(run) {
  if (!wordsOfRuns.has(run)) {
    wordsOfRuns.set(run, Object.entries(run).map(([column, value]) => cellText(column, value)).join("\n").toLowerCase());
  }
  return wordsOfRuns.get(run);
}

function valuesIn(column, runs) {
  const values = runs.map((run) => run[column]).filter((value) => !isMissing(value)).sort(compared);
  const texts = [...new Set(values.map((value) => cellText(column, value)))];
  if (!texts.length) return "They have no value there.";
  return texts.length > 6 ? `Theirs go from ${texts[0]} to ${texts.at(-1)}.` : `They have ${texts.join("; ")}.`;
}
