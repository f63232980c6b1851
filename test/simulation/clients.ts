/** What happens to a server. Each client has its own tables to change, so several can be at work at once. */
import { MATERIALIZED } from "./tables.ts";

const KEYS = 4;

function newEvents({ random, nextId }) {
  return Array.from({ length: 1 + random.below(6) }, () => [
    nextId(),
    random.below(KEYS),
    random.below(10),
    random.below(2),
  ]);
}

const valuesOf = (rows) => rows.map((row) => `(${row})`).join(", ");
const withRows = (change) => (state) => ({ ...state, rows: change(state.rows) });

/** A few times, as a table is merged once it has eight segments. */
async function eventWriter(run) {
  const { random, model, uploads } = run;
  for (let count = random.pick([1, 1, 3]); count > 0; count--) {
    const kind = random.pick(["upload", "upload", "upload", "repeat", "insert", "delete"]);
    if (kind === "insert") {
      const added = newEvents(run);
      await run.change(
        "events",
        `INSERT INTO events VALUES ${valuesOf(added)}`,
        withRows((rows) => [...rows, ...added]),
      );
    } else if (kind === "delete") {
      const v = random.below(10);
      await run.change(
        "events",
        `DELETE FROM events WHERE v = ${v}`,
        withRows((rows) => rows.filter((row) => row[2] !== v)),
      );
    } else {
      if (kind === "upload" || uploads.length === 0) uploads.push(newEvents(run));
      // An upload that failed is sent again soon, and sometimes one that did not.
      for (let tries = 0; tries < 2; tries++) {
        const key = Math.max(0, uploads.length - 1 - (kind === "repeat" ? random.below(3) : 0));
        const once = (state) =>
          state.keys.includes(key) ? state : { rows: [...state.rows, ...uploads[key]], keys: [...state.keys, key] };
        if ((await model.events.change(once, () => run.upload(key))) === "done") break;
      }
    }
  }
}

function accountWriter(run) {
  const { random } = run;
  const [k, tier] = [random.below(KEYS), random.below(100)];
  const others = (rows) => rows.filter((row) => row[0] !== k);
  const [sql, change] = random.pick([
    [`INSERT INTO accounts VALUES (${k}, ${tier})`, (rows) => [...others(rows), [k, tier]]],
    [`INSERT INTO accounts VALUES (${k}, ${tier})`, (rows) => [...others(rows), [k, tier]]],
    ["UPDATE accounts SET tier = tier + 1", (rows) => rows.map((row) => [row[0], row[1] + 1])],
    [`DELETE FROM accounts WHERE k = ${k}`, others],
    [`INSERT OVERWRITE accounts VALUES (${k}, ${tier})`, () => [[k, tier]]],
  ]);
  return run.change("accounts", sql, withRows(change));
}

function clickWriter({ random, model, files, root, nextId }) {
  const added = Array.from({ length: 1 + random.below(4) }, () => [nextId(), random.below(KEYS)]);
  const text = added.map(([id, k]) => `${JSON.stringify({ id, k })}\n`).join("");
  files.putDurably(`${root}/clicks/${String(nextId()).padStart(5, "0")}`, Buffer.from(text));
  return model.clicks.change(
    withRows((rows) => [...rows, ...added]),
    () => "done",
  );
}

export function define(run, name, turn = run.random.below(6)) {
  const { versions } = MATERIALIZED[name];
  const version = turn % versions.length;
  const sql = `CREATE OR ALTER MATERIALIZED TABLE ${name} COMMENT '${version}' ${versions[version].sql}`;
  return run.change(name, sql, (state) => ({ isSuspended: false, ...state, version }));
}

export function setSuspended(run, name, isSuspended) {
  const sql = `ALTER MATERIALIZED TABLE IF EXISTS ${name} ${isSuspended ? "SUSPEND" : "RESUME"}`;
  return run.change(name, sql, (state) => state && { ...state, isSuspended });
}

/** Which of its versions the catalog says that the table is. */
export async function shownVersion(run, name) {
  const [[comment]] = await run.sql(`SELECT comment FROM information_schema.tables WHERE table_name = '${name}'`);
  return Number(comment);
}

/** Evolutions may still be under way, so only the catalog knows which version that brings. Its rows must then be that one's. */
async function rollBack(run, name) {
  const belief = run.model[name];
  const anyVersion = (state) => MATERIALIZED[name].versions.map((_, version) => ({ ...state, version }));
  if ((await run.change(name, `ALTER MATERIALIZED TABLE ${name} ROLLBACK`, anyVersion)) !== "done") return;
  run.count("rollbacks");
  try {
    const shown = await shownVersion(run, name);
    belief.states = belief.states.filter(({ version }) => version === shown);
  } catch (error) {
    if (!run.isInjected(error)) throw error;
  }
}

async function definer(run) {
  const { random, model, materialized } = run;
  const name = random.pick(materialized);
  const mayBeMissing = (table) => model[table].states.includes(null);
  const mayBeRead = materialized.some(
    (one) => MATERIALIZED[one].reads.includes(name) && model[one].states.some(Boolean),
  );
  const action = mayBeMissing(name)
    ? "define"
    : random.pick([
        "define",
        "define",
        "suspend",
        "resume",
        "REBUILD",
        "REFRESH",
        "drop",
        "roll back",
        "regret",
        "regret",
      ]);
  if (action === "define") {
    if (!MATERIALIZED[name].reads.some(mayBeMissing)) await define(run, name);
  } else if (action === "roll back") {
    await rollBack(run, name);
  } else if (action === "regret") {
    await define(run, name, model[name].states[0].version + 1);
    await run.clock.sleep(random.pick([0, 300, 300, 3000]));
    await rollBack(run, name);
  } else if (action === "drop") {
    if (!mayBeRead) await run.change(name, `DROP MATERIALIZED TABLE ${name}`, () => null);
  } else if (action === "suspend" || action === "resume") {
    await setSuspended(run, name, action === "suspend");
  } else {
    await run.change(name, `ALTER MATERIALIZED TABLE ${name} ${action}`, (state) => state);
  }
}

/** At any moment a table is its query over some input that there has been, and never half a commit. */
async function reader(run) {
  const name = run.random.pick(["events", "accounts", ...run.materialized]);
  const rows = await run.tryToRead(name);
  if (rows && !run.model.explains(name, rows, "history")) {
    throw new Error(`${name} has rows that it never should have had: ${JSON.stringify(rows)}`);
  }
}

export const CLIENTS = [eventWriter, accountWriter, clickWriter, definer, reader];
