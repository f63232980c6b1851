/**
 * What one share takes from the parts that a job has recorded. Under the arrangement that wrote them, that is simply its
 * own. Under another, it is its tables and its key groups from all the old shares.
 */
import { type Batch, pickColumns, weightAt } from "../../../core/batch/batch.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { type KeyGroupRange, keyGroupsOf } from "../../../core/kernel/key-groups.ts";
import type { Machine } from "../../system/machine.ts";
import { loadBytes } from "../directory/stored-bytes.ts";
import { arrangementOf, partsOfKind, type Share, type StatePart, type TableCounts } from "./checkpoint.ts";
import type { StateLog, StateRows } from "./log.ts";
import type { RunPart } from "./run-store.ts";

export interface StateShare extends Share {
  holds(table: string): boolean;
  /** The columns that decide a row's key group. With none, every shard keeps a table of its own. */
  keyColumns(table: string): readonly number[];
}

export class Inheritance {
  readonly isRearranged: boolean;
  readonly parts: readonly StatePart[];
  /** Of the tables that are in runs. The numbers are the old shares', if it is rearranged. */
  readonly rowCounts: ReadonlyMap<string, TableCounts>;

  constructor(
    private readonly context: Machine & { readonly kernel: Kernel },
    parts: readonly StatePart[],
    private readonly share: StateShare,
  ) {
    this.isRearranged = (arrangementOf(parts) ?? share.arrangement) !== share.arrangement;
    this.parts = parts.filter(({ share: { name, keyGroups } }) =>
      this.isRearranged ? overlap(keyGroups, share.keyGroups) : name === share.name,
    );
    const counts = partsOfKind(this.parts, "row counts").flatMap((part) =>
      Object.entries<TableCounts>(JSON.parse(Buffer.from(loadBytes(context, part)).toString())),
    );
    this.rowCounts = new Map(counts.filter(([table]) => share.holds(table)));
  }

  get logBytes(): number {
    return partsOfKind(this.parts, "log").reduce((sum, { bytes, contents }) => sum + (contents.rowBytes ?? bytes), 0);
  }

  *logged(log: StateLog, isWanted: (table: string) => boolean): Generator<StateRows> {
    const { share } = this;
    for (const part of partsOfKind(this.parts, "log")) {
      for (const { table, batch } of log.read(part)) {
        if (!share.holds(table) || !isWanted(table)) continue;
        const own = this.isRearranged ? this.#ownRows(table, batch, part.share) : batch;
        if (own.length > 0) yield { table, batch: own };
      }
    }
  }

  /** For each old share that has runs of the table, the parts of each run, oldest first. */
  runsOf(table: string): RunPart[][][] {
    const parts = partsOfKind(this.parts, "run").flatMap((part) => {
      const keyGroups = part.contents.table === table && overlap(part.contents.keyGroups, this.share.keyGroups);
      return keyGroups ? [{ ...part, contents: { ...part.contents, keyGroups } }] : [];
    });
    return [...Map.groupBy(parts, ({ share }) => share.name).values()].map((ofShare) => {
      const oldestFirst = ofShare.toSorted((a, b) => a.contents.age - b.contents.age);
      return [...Map.groupBy(oldestFirst, ({ contents }) => contents.age).values()];
    });
  }

  /** Where each old shard had a table of its own, one's removal must not take another's row. */
  #ownRows(table: string, batch: Batch, writer: Share): Batch {
    const { kernel } = this.context;
    const key = this.share.keyColumns(table);
    const { from, to } = this.share.keyGroups;
    const groups = key.length > 0 && keyGroupsOf(kernel, pickColumns(batch, key));
    const isOwn = (row: number): boolean =>
      groups ? groups[row] >= from && groups[row] < to : writer.name === "" || weightAt(batch, row) > 0;
    const rows = new Int32Array(batch.length).map((_, row) => row).filter(isOwn);
    return rows.length === batch.length ? batch : gatherBatch(kernel, batch, rows);
  }
}

function overlap(a: KeyGroupRange, b: KeyGroupRange): KeyGroupRange | undefined {
  const [from, to] = [Math.max(a.from, b.from), Math.min(a.to, b.to)];
  return from < to ? { from, to } : undefined;
}
