/** Tells the rows that a version has written to its sink from those that were there before. */

import { UserError } from "../../../../core/errors.ts";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import { PINNED_START, pinnedText } from "../../../connectors/kafka/settings/scan-settings.ts";
import { sinkAsSource, sinkTableOf } from "../../../options/connector-table.ts";
import type { Host } from "../../../services/remote-engine.ts";
import type { Services } from "../../../services/services.ts";
import { isPaimon } from "../sql/paimon.ts";
import { filesIn } from "./folders.ts";
import { LakeOutput } from "./lakes.ts";
import { hasRecords, highWatermarksOf, isTopic, offsetsOf } from "./topics.ts";

/** The table, to be read from what is written to its topic after this moment. */
export async function startingNow(host: Host, table: MaterializedTable): Promise<MaterializedTable> {
  const sink = sinkTableOf(table);
  if (!isTopic(sink)) return table;
  const start = { [PINNED_START]: pinnedText(await highWatermarksOf(host, sink)) };
  const pinnedStarts = { ...table.materialization.pinnedStarts, [table.id]: start };
  return { ...table, materialization: { ...table.materialization, pinnedStarts } };
}

/** Before a streaming job starts from nothing. A topic is emptied by the teardown of the job before, and a folder never is. */
export async function clearSink({ machine }: Host, table: MaterializedTable): Promise<void> {
  if (isPaimon(table)) await (await LakeOutput.open(machine, sinkTableOf(table))).reshape(() => true);
}

/** Whether the sink of a CONTINUOUS table has rows of this version. */
export async function hasOutput(services: Services, table: MaterializedTable, timeZone: string): Promise<boolean> {
  const sink = sinkAsSource(table);
  // A job that starts from nothing first empties such a table, so it writes no row twice.
  if (isPaimon(sink)) return false;
  if (!isTopic(sink)) return (await filesIn(services.machine, sink, [[]], timeZone)).size > 0;
  const { starts, ends } = await offsetsOf(services, sink);
  return hasRecords(services, sink, starts, ends);
}

/** A folder has no offsets to start from, and a streaming job only adds to it. */
export async function checkFolderIsEmpty({ machine }: Host, table: MaterializedTable, timeZone: string): Promise<void> {
  const sink = sinkTableOf(table);
  if (isTopic(sink) || isPaimon(sink) || table.materialization.mode === "FULL") return;
  const [file] = (await filesIn(machine, sink, [[]], timeZone)).keys();
  if (file === undefined) return;
  throw new UserError(
    `The folder '${sink.options.path}' already holds '${file}', whose rows would count as the table's on Flink. ` +
      "Empty it, or give a new path.",
  );
}
