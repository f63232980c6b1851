/** `mtbin export --flink`. */
import { UserError } from "../../../runtime/engine.ts";
import { rowsOf } from "../../client/client.ts";
import { stopSignal } from "../terminal/signals.ts";
import { print, report } from "../terminal/terminal.ts";
import { type ClientFlags, withClient } from "./connect.ts";

const SCRIPTS = "SELECT table_catalog, table_schema, table_name, script, error FROM information_schema.flink_scripts";

/** A table is named as `name`, `database.name` or `catalog.database.name`, without quotes. */
export async function exportTables(wanted: readonly string[], flags: ClientFlags): Promise<void> {
  const signal = stopSignal();
  await withClient(flags, { signal, flushes: false }, async (client) => {
    const rows = (await rowsOf(client.session(), SCRIPTS, signal)) as [
      string,
      string,
      string,
      string | null,
      string | null,
    ][];
    const tables = rows.map(([catalog, database, name, script, error]) => ({
      names: [name, `${database}.${name}`, `${catalog}.${database}.${name}`],
      script,
      error,
    }));
    const missing = wanted.find((name) => !tables.some(({ names }) => names.includes(name)));
    if (missing !== undefined)
      throw new UserError(`There is no materialized table '${missing}' to export. Only an admin can export.`);
    const chosen = tables.filter(({ names }) => wanted.length === 0 || names.some((name) => wanted.includes(name)));
    for (const { names, error } of chosen) {
      if (error && wanted.length > 0) throw new UserError(`${names[1]}: ${error}`);
      if (error) report("warning", `${names[1]} is left out: ${error}`);
    }
    const text = chosen.flatMap(({ script }) => script ?? []).join("\n");
    if (text === "")
      throw new UserError("There is no materialized table that Flink could run. Only an admin can export.");
    if (/\*{6}|\$\{env:/.test(text))
      report("warning", "The script's secrets are masked. Fill them in before running it.");
    await print(text);
  });
}
