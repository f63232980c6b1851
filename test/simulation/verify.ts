/** The promises, checked once the engine has caught up. */
import { Database } from "bun:sqlite";
import { join } from "node:path";
import { setSuspended } from "./clients.ts";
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
  const statuses = new Map((await run.sql(STATUSES)).map(([name, status]) => [name, status]));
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
    check(run.disk.isDead || run.model.explains(name, rows, "states"), `${name} is not its query: ${textOf(rows)}`);
  }
  if (!run.exports) return;
  const [found, expected] = [await run.sql("SELECT * FROM exported"), run.model.clicks.states[0].rows].map(textOf);
  check(found === expected, `The sink has ${found}, and not ${expected}`);
}

export function verifyNoGarbage({ files, data }) {
  using sqlite = new Database(join(data, "catalog.sqlite"));
  const recorded = sqlite.query("SELECT file FROM segments UNION SELECT file FROM job_checkpoints").values();
  const expected = recorded.flatMap(([file]) => (file ? join(data, file) : []));
  const found = ["tables", "state"].flatMap((folder) => files.filesUnder(join(data, folder)));
  check(textOf(found) === textOf(expected), `The disk has ${textOf(found)}, and the catalog ${textOf(expected)}`);
}
