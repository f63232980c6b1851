/** What mtbin does around a FULL run on Flink, which replaces only the partitions that get rows. */
import { posix } from "node:path";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import { sinkTableOf } from "../../../options/connector-table.ts";
import type { Services } from "../../../services/services.ts";
import type { Scope } from "../../full/partitions/scope.ts";
import { isPaimon } from "../sql/paimon.ts";
import { checkOverwritable, filesIn, removeFiles, removeStagingFolders } from "./folders.ts";
import { LakeOutput } from "./lakes.ts";

export interface OverwriteRequest {
  readonly table: MaterializedTable;
  readonly scope: Scope;
  /** Whether a partition of the scope that gets no rows keeps its old ones. */
  readonly keepsEmptied: boolean;
  readonly timeZone: string;
}

export interface Overwrite {
  /** Readies the sink, and returns the names of the files in the scope. */
  begin(): Promise<string[]>;
  /** Removes those of them that the run should have replaced, and returns the partitions that have changed. */
  finish(before: ReadonlySet<string>): Promise<string[]>;
}

export function overwriteOf(services: Services, request: OverwriteRequest): Overwrite {
  return (isPaimon(request.table) ? lakeOverwrite : folderOverwrite)(services, request);
}

function folderOverwrite(services: Services, { table, scope, keepsEmptied, timeZone }: OverwriteRequest): Overwrite {
  const [{ machine }, sink] = [services, sinkTableOf(table)];
  return {
    async begin() {
      const present = await filesIn(machine, sink, scope, timeZone);
      await checkOverwritable(services, table, present);
      return [...present.keys()];
    },
    async finish(before) {
      const after = [...(await filesIn(machine, sink, scope, timeZone))];
      const written = new Map(after.filter(([name]) => !before.has(name)));
      // A partition that mtbin has written may lie in a folder that Flink spells otherwise.
      const rewritten = new Set([null, ...written.values()]);
      const stale = after.flatMap(([name, partition]) =>
        before.has(name) && (!keepsEmptied || rewritten.has(partition)) ? name : [],
      );
      const removed = await removeFiles(services, table, stale);
      await removeStagingFolders(machine, sink);
      return [...written.keys(), ...removed].map((name) => posix.dirname(name).replace(/^\.$/, ""));
    },
  };
}

function lakeOverwrite({ machine }: Services, { table, scope, keepsEmptied }: OverwriteRequest): Overwrite {
  const open = (): Promise<LakeOutput> => LakeOutput.open(machine, sinkTableOf(table));
  return {
    async begin() {
      const lake = await open();
      await lake.reshape((_, hasOtherColumns) => hasOtherColumns && !keepsEmptied);
      return (await lake.filesIn(scope)).map(({ path }) => path);
    },
    async finish(before) {
      const lake = await open();
      const changed = (await lake.filesIn(scope)).filter(({ path }) => !keepsEmptied || !before.has(path));
      if (!keepsEmptied) await lake.reshape(({ path }) => before.has(path));
      return changed.map(({ path }) =>
        path
          .split("/")
          .slice(-2 - table.partitionBy.length, -2)
          .join("/"),
      );
    },
  };
}
