/** Random patterns over rows `{k, v, ms}`, as SQL and as plain functions, and a naive matcher for them. */

const NAMES = ["A", "B", "C", "D"];
const GREEDY = [
  ["*", 0, Infinity],
  ["+", 1, Infinity],
  ["{2,}", 2, Infinity],
  ["{1,3}", 1, 3],
  ["{0,2}", 0, 2],
].map(([text, least, most]) => ({ text, least, most, isGreedy: true }));
const RELUCTANT = GREEDY.map((one) => ({ ...one, text: `${one.text}?`, isGreedy: false }));
const ONCE = { text: "", least: 1, most: 1 };
const PLAIN = [ONCE, ONCE, ONCE, { text: "?", least: 0, most: 1 }, { text: "{2}", least: 2, most: 2 }];
const COMPARISONS = { "<": (a, b) => a < b, ">=": (a, b) => a >= b, "<>": (a, b) => a !== b, ">": (a, b) => a > b };

/** `runs` has the rows of each variable. Variable -1 is the whole match. */
const valuesOf = (runs, variable) => (variable < 0 ? runs.flat() : runs[variable]).map(({ v }) => v);
const columnOf = (variable) => (variable < 0 ? "v" : `${NAMES[variable]}.v`);

/** Something that a condition or a measure reads of the match. */
export function randomValue(random, variables) {
  const variable = random.below(variables + 1) - 1;
  const [column, offset] = [columnOf(variable), random.below(3)];
  const present = (reduce) => (values) => {
    const known = values.filter((value) => value !== null);
    return known.length > 0 ? reduce(known) : null;
  };
  const [text, read] = random.pick([
    [column, (values) => values.at(-1)],
    [`LAST(${column}, ${offset})`, (values) => values.at(-1 - offset)],
    [`LAST(${column}, 1)`, (values) => values.at(-2)],
    [`FIRST(${column}, ${offset})`, (values) => values[offset]],
    [`COUNT(${column})`, (values) => values.filter((value) => value !== null).length],
    [`SUM(${column})`, present((values) => values.reduce((a, b) => a + b))],
    [`MAX(${column})`, present((values) => Math.max(...values))],
  ]);
  return { text, of: (runs) => read(valuesOf(runs, variable)) ?? null };
}

function randomCondition(random, variable) {
  const own = { text: columnOf(random.pick([variable, variable, -1])), of: (runs) => runs[variable].at(-1).v };
  const number = random.below(5);
  const constant = { text: String(number), of: () => number };
  const other = random.chance(0.5) ? constant : randomValue(random, variable + 1);
  const [name, compare] = random.pick(Object.entries(COMPARISONS));
  const holds = (runs) => own.of(runs) !== null && other.of(runs) !== null && compare(own.of(runs), other.of(runs));
  const text = `${own.text} ${name} ${other.text}`;
  if (random.chance(0.25)) {
    return { text: `(${other.text} IS NULL OR ${text})`, holds: (runs) => other.of(runs) === null || holds(runs) };
  }
  if (!random.chance(0.15)) return { text, holds };
  const next = randomCondition(random, variable);
  return { text: `${text} AND ${next.text}`, holds: (runs) => holds(runs) && next.holds(runs) };
}

/** Flink accepts it, and no match of it can make its AFTER MATCH SKIP fail. */
export function randomPattern(random) {
  const length = 1 + random.below(NAMES.length);
  const variables = NAMES.slice(0, length).map((name, index) => ({
    name,
    ...random.pick(random.pick([PLAIN, RELUCTANT, index < length - 1 ? GREEDY : PLAIN])),
    condition: random.chance(0.15) ? { text: "TRUE", holds: () => true } : randomCondition(random, index),
  }));
  const needed = [...variables.keys()].filter((index) => variables[index].least > 0);
  const followsGreedy = variables.some(({ text }, at) => /^[*?]/.test(text) && variables[at - 1]?.isGreedy);
  if (needed.length === 0 || followsGreedy) return randomPattern(random);
  const targets = needed.slice(1).flatMap((variable) => [
    { text: `TO FIRST ${NAMES[variable]}`, next: (runs) => runs.slice(0, variable).flat().length },
    { text: `TO LAST ${NAMES[variable]}`, next: (runs) => runs.slice(0, variable + 1).flat().length - 1 },
  ]);
  const past = { text: "PAST LAST ROW", next: (runs) => runs.flat().length };
  const skip = random.pick([past, past, { text: "TO NEXT ROW", next: () => 1 }, ...targets]);
  const withinSeconds = random.chance(0.5) ? 2 + random.below(12) : null;
  const text = `AFTER MATCH SKIP ${skip.text} PATTERN (${variables.map(({ name, text }) => name + text).join(" ")})
    ${withinSeconds ? `WITHIN INTERVAL '${withinSeconds}' SECOND` : ""}
    DEFINE ${variables.map(({ name, condition }) => `${name} AS ${condition.text}`).join(", ")}`;
  return { variables, skip, withinMs: withinSeconds ? withinSeconds * 1000 : Infinity, text };
}

/**
 * The matches among the sorted rows of one partition, each as `{runs, ms, hasRival}`. It goes as Flink does: every row begins a
 * path, all paths go on side by side, and one that is complete waits for those that began before it. If another from the same row
 * is complete by then too, Flink takes whichever its heap puts first.
 */
export function naiveMatches({ variables, skip, withinMs }, rows, watermarkMs) {
  const matches = [];
  let [paths, complete] = [[], []];
  const withRow = (runs, variable, row) => runs.with(variable, [...runs[variable], row]);
  const accepts = (runs, variable, row) => variables[variable].condition.holds(withRow(runs, variable, row));

  /** The variable before `to` has enough rows, as do those between, and no greedy one of them would take this row. */
  const reaches = ({ runs, variable }, to, row, counts = runs) =>
    variables.every(
      ({ least, isGreedy }, each) =>
        each < variable || each >= to || (counts[each].length >= least && !(isGreedy && accepts(runs, each, row))),
    );

  function release(ms) {
    complete.sort((a, b) => a.start - b.start);
    while (complete.length > 0 && paths.every(({ start }) => start >= complete[0].start)) {
      const [{ start, runs }] = complete;
      matches.push({ runs, ms, hasRival: complete[1]?.start === start });
      [paths, complete] = [paths, complete].map((some) => some.filter((one) => one.start >= start + skip.next(runs)));
    }
  }

  function expire(ms) {
    while (paths.length > 0 && withinMs < Infinity && rows[paths[0].start].ms + withinMs <= ms) {
      const deadlineMs = rows[paths[0].start].ms + withinMs;
      paths = paths.filter(({ start }) => rows[start].ms + withinMs > deadlineMs);
      release(deadlineMs);
    }
  }

  for (const [start, row] of rows.entries()) {
    if (row.ms > watermarkMs) break;
    expire(row.ms);
    paths = [...paths, { start, variable: 0, runs: variables.map(() => []) }].flatMap((path) =>
      variables.flatMap(({ most }, variable) => {
        if (variable < path.variable || path.runs[variable].length >= most) return [];
        if (!reaches(path, variable, row) || !accepts(path.runs, variable, row)) return [];
        const longer = { ...path, variable, runs: withRow(path.runs, variable, row) };
        if (reaches({ ...path, variable }, variables.length, row, longer.runs)) complete.push(longer);
        return [longer];
      }),
    );
    release(row.ms);
  }
  expire(watermarkMs);
  return matches;
}
