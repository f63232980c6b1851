/** A table's Flink cluster, and what must be known of it before a job is trusted to it. */

import { UserError } from "../../../../core/errors.ts";
import { parsed } from "../../../../core/sql/print/unparsed.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { resolveUserPath } from "../../../connectors/stores/paths.ts";
import { definitionOf, type PlannedTable } from "../../../ddl/materialized/materialized.ts";
import { addressesOf, CONFIG_PREFIX, engineOptionsOf } from "../../../options/engine.ts";
import { Resolver } from "../../../planner/resolver.ts";
import type { Services } from "../../../services/services.ts";
import { newId } from "../../../system/ids.ts";
import { type Script, type ScriptRequest, scriptOf } from "../sql/script.ts";
import { Gateway, type Session } from "./gateway.ts";
import { JobManager } from "./job-manager.ts";
import type { Line } from "./rest.ts";
import { scrubbed, withSecrets } from "./secrets.ts";

const CHECKPOINT_DIRECTORY_KEY = "execution.checkpointing.dir";

export type Version = Pick<PlannedTable, "table" | "program">;

export class Cluster {
  readonly line: Line;
  readonly gateway: Gateway;
  readonly #jobManagerUrl: string | undefined;

  /** `engine` is a table's `engine.*` options. `coming` is a version whose secrets the catalog does not have yet. */
  constructor(
    { catalog, machine }: Pick<Services, "catalog" | "machine">,
    engine: Options,
    signal: AbortSignal,
    coming?: Version,
  ) {
    const { gatewayUrl, jobManagerUrl } = addressesOf(engine);
    this.line = { clock: machine.clock, signal, scrub: (text) => scrubbed(text, catalog, coming) };
    this.gateway = new Gateway(gatewayUrl, this.line);
    this.#jobManagerUrl = jobManagerUrl;
  }

  /** `found` is where the gateway said that its JobManager is. */
  jobManager(found: string, jobId: string): JobManager {
    return new JobManager(this.#jobManagerUrl ?? found, jobId, this.line);
  }
}

/** The script of a version, over the catalog as it is now. */
export function currentScript(
  { catalog, machine }: Pick<Services, "catalog" | "machine">,
  { table, program }: Version,
  more: Partial<ScriptRequest> = {},
): Script {
  const resolvePath = (path: string): string => resolveUserPath(path, machine.paths, machine.disk);
  return scriptOf({
    table,
    program,
    query: parsed(definitionOf(table).query),
    resolver: Resolver.over(catalog),
    resolvePath,
    ...more,
  });
}

/** Has Flink plan the job without running it, so that a statement fails of what the job would fail of. */
export async function checkWithFlink(services: Services, version: Version, signal: AbortSignal): Promise<void> {
  const { settings, objects, insert } = currentScript(services, version, { spell: withSecrets });
  const cluster = new Cluster(services, engineOptionsOf(version.table), signal, version);
  await using session = await cluster.gateway.open(settings);
  await cluster.jobManager(session.jobManagerUrl, newId()).state();
  if (version.table.materialization.mode === "CONTINUOUS") checkpointDirectoryOf(session);
  for (const { create } of objects) await session.run(create);
  await session.run(`EXPLAIN ${insert}`);
}

export function checkpointDirectoryOf({ config }: Session): string {
  const directory = config[CHECKPOINT_DIRECTORY_KEY] ?? config["state.checkpoints.dir"];
  if (directory) return directory.replace(/\/+$/, "");
  throw new UserError(
    `The Flink cluster has no '${CHECKPOINT_DIRECTORY_KEY}', so a job could be neither suspended nor restored. ` +
      `Set it there, or as the table's option '${CONFIG_PREFIX}${CHECKPOINT_DIRECTORY_KEY}'.`,
  );
}
