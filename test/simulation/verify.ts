/** The promises, checked once the engine has caught up. */
import { Database } from "bun:sqlite";
import { join, resolve } from "node:path";
import { setSuspended, shownVersion } from "./clients.ts";
import { textOf } from "./model.ts";

const STATUSES = "SELECT table_name, status, refresh_mode FROM information_schema.materialized_tables";
/** Each try may come upon another damaged file, or the next table downstream of one. */
const TRIES_AT_DAMAGE = 8;

function check(holds, problem) {
  if (!holds) throw Object.assign(new Error(problem), { isBrokenPromise: true });
}

/** A restart settles every commit that was in doubt, so what is then found must stay. */
export async function verify(run, moment) {
  const { model, materialized } = run;
  verifyStrangers(run);
  const observe = (name, fits, found) => {
    const states = model[name].states.filter(fits);
    check(
      states.length > 0,
      `${name} is ${JSON.stringify(found)}, and not one of ${JSON.stringify(model[name].states)}`,
    );
    if (moment === "restarted") model[name].states = states;
  };
  for (const name of ["events", "accounts"]) {
    const rows = await run.sql(`SELECT * FROM ${name}`);
    observe(name, (state) => textOf(state.rows) === textOf(rows), rows);
  }
  // A rebuild that ends hands its suspension on, to a job that then stops.
  const statuses = new Map(
    (await run.sql(STATUSES)).map(([name, status]) => [name, status.replace("STOPPING", "SUSPENDED")]),
  );
  for (const name of materialized) {
    const status = statuses.get(name);
    observe(name, (state) => (state ? status && state.isSuspended === (status === "SUSPENDED") : !status), status);
  }

  const present = materialized.filter((name) => statuses.has(name));
  for (const name of present) if (statuses.get(name) === "SUSPENDED") await setSuspended(run, name, false);
  for (let tries = 1; ; tries++) {
    try {
      return await verifyDerived(run, present);
    } catch (error) {
      if (tries === TRIES_AT_DAMAGE || !run.isDamage(error)) throw error;
      await run.clock.sleep(50);
    }
  }
}

async function verifyDerived(run, names) {
  const flush = names.includes("large") ? "FLUSH; ALTER MATERIALIZED TABLE large REFRESH; FLUSH" : "FLUSH";
  await run.sql(flush);
  for (const name of names) {
    const rows = await run.sql(`SELECT * FROM ${name}`);
    const isWhole = run.model.explains(name, rows, "states", await shownVersion(run, name));
    check(run.disk.isDead || isWhole, `${name} is not its query: ${textOf(rows)}`);
  }
  if (run.exports) await verifyExports(run);
}

async function verifyExports(run) {
  const { files, root, model, strangers } = run;
  const compare = (name, ...sides) => {
    const [found, expected] = sides.map(textOf);
    check(run.disk.isDead || found === expected, `${name} has ${found}, and not ${expected}`);
  };
  for (const sink of ["exported", "inserted"])
    compare(sink, await run.sql(`TABLE ${sink}`), model.clicks.states[0].rows);
  compare("The catalog's path", await run.sql("TABLE lake.db.outside"), await run.sql("TABLE accounts"));
  const expected = await run.sql(
    "ALTER MATERIALIZED TABLE mirror REFRESH; FLUSH; SELECT id, v FROM events WHERE v >= 5",
  );
  const mirrored = files
    .filesUnder(join(root, "out/mirror"))
    .filter((path) => path.includes("/d=") && !strangers.has(path))
    .flatMap((path) => Bun.JSONL.parse(files.find(path).bytes).map(Object.values));
  compare("The mirror", mirrored, expected);
}

export function verifyStrangers({ strangers }) {
  const harmed = strangers.findHarmed();
  check(harmed === undefined, `The stranger's file ${harmed} is gone or changed`);
}

export function verifyNoGarbage({ files, root, data, strangers }) {
  using sqlite = new Database(join(data, "catalog.sqlite"));
  const recorded = sqlite.query("SELECT file FROM segments UNION SELECT file FROM job_checkpoints").values();
  const expected = recorded.flatMap(([file]) => (file ? resolve(data, file) : []));
  const found = [join(data, "tables"), join(data, "state"), join(root, "lake/db")]
    .flatMap((folder) => files.filesUnder(folder))
    .filter((path) => !strangers.has(path));
  check(textOf(found) === textOf(expected), `The disk has ${textOf(found)}, and the catalog ${textOf(expected)}`);
}
