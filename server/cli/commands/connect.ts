/** Gives a command its client: a server, or an engine in this process that finishes its work before the process ends. */

import { Engine, type EngineOptions, UserError } from "../../../runtime/engine.ts";
import { type Client, rowsOf } from "../../client/client.ts";
import { RemoteClient } from "../../client/remote.ts";
import { Progress } from "../terminal/progress.ts";
import { report } from "../terminal/terminal.ts";
import { type ClientAccessFlags, credentialsOf } from "./access.ts";
import { loadPlugins } from "./plugins.ts";

export interface ClientFlags extends ClientAccessFlags {
  readonly limit?: Readonly<Record<string, string>>;
  readonly memory?: string;
  readonly data: string;
  readonly url?: string;
  readonly plugins?: string;
}

const FAILED_TABLES = `SELECT table_catalog, table_schema, table_name FROM information_schema.materialized_tables
  WHERE status = 'FAILED'`;

export async function withClient(
  flags: ClientFlags,
  { signal, flushes }: { readonly signal: AbortSignal; readonly flushes: boolean },
  work: (client: Client) => Promise<void>,
): Promise<void> {
  const { url } = flags;
  const client =
    url === undefined ? await Engine.open(await engineOptionsOf(flags)) : new RemoteClient(url, credentialsOf(flags));
  try {
    await (url === undefined && flushes ? thenFlush(client, signal, work) : work(client));
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    await client.close();
  }
}

export async function engineOptionsOf({ data, limit, memory, plugins }: ClientFlags): Promise<EngineOptions> {
  return { dataDirectory: data, limits: limit, memory, log: report, ...(await loadPlugins(plugins)) };
}

/** A table that had failed before the command began gets only a warning, or nobody could look into why. */
async function thenFlush(client: Client, signal: AbortSignal, work: (client: Client) => Promise<void>): Promise<void> {
  const session = client.session();
  const failedTables = async (): Promise<Set<string>> =>
    new Set((await rowsOf(session, FAILED_TABLES, signal)).map((name) => JSON.stringify(name)));
  const flush = (): Promise<unknown> => new Progress(client).during(rowsOf(session, "FLUSH", signal));
  const failedBefore = await failedTables();
  try {
    await work(client);
  } catch (error) {
    // The statements before the mistake stand, and the mistake is what the user must hear of.
    await flush().catch(() => {});
    throw error;
  }
  try {
    await flush();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const failed = await failedTables();
    if (failed.size === 0 || !failed.isSubsetOf(failedBefore)) throw new UserError(error.message);
    report("warning", error.message);
  }
}
