/** The rows of one commit. They are written once, and fitted again to each snapshot that the commit is tried on. */
import { type Batch, negate, pickColumns, weightAt } from "../../../../core/batch/batch.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { batchOf } from "../../../../core/batch/values.ts";
import { plainRows } from "../../../../core/consolidate/consolidate.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { concatSlots } from "../../../../core/kernel/slots.ts";
import { identityOf, type Row } from "../../../../core/types/value.ts";
import type { DataFile } from "../contract/files.ts";
import type { LakeField } from "../contract/schema.ts";
import type { LakeChange, LakeTable, RowDeletion } from "../contract/table.ts";
import { countRows, emptyMask } from "../files/masks.ts";
import { type RowFinder, type Search, WantedRows } from "../files/row-finder.ts";
import { NewFiles } from "./new-files.ts";

/** What an overwrite replaces: every row, or those with one of these values in some columns, and perhaps each partition that it writes to. */
export type Replaced =
  "all" | { readonly fields: readonly LakeField[]; readonly values: readonly Row[]; readonly written: boolean };

export interface ChangesRequest {
  readonly kernel: Kernel;
  readonly finder: RowFinder;
  /** The fields by which a row that goes is found. */
  readonly identity: readonly LakeField[];
  /** Whether they are a key, so that a new row replaces the one that has it. */
  readonly upserts: boolean;
  readonly replaced: Replaced | undefined;
  newName(): string;
}

interface FileSearch extends Search {
  spares?(file: DataFile): boolean;
}

export class Changes {
  readonly files: NewFiles;
  readonly #doomed: WantedRows;
  readonly #identity: readonly number[];

  constructor(
    private readonly table: LakeTable,
    private readonly request: ChangesRequest,
  ) {
    this.files = new NewFiles(table, request.kernel, request.newName);
    this.#doomed = new WantedRows(request.identity);
    this.#identity = request.identity.map((field) => table.schema.fields.indexOf(field));
  }

  /** The batch has the fields of the table's schema. */
  async add(batch: Batch): Promise<void> {
    const { kernel, upserts, replaced } = this.request;
    if (this.table.merging) return this.files.add(batch);
    const keys = pickColumns(batch, this.#identity);
    if (upserts && replaced !== "all") this.#doomed.add(kernel, keys);
    const deletes = rowsWhere(batch.weights && !upserts ? batch.length : 0, (row) => weightAt(batch, row) < 0);
    if (deletes.length > 0) {
      const gone = gatherBatch(kernel, keys, deletes);
      this.#doomed.add(kernel, gone, negate(gone).weights as Int32Array);
    }
    for (const rows of plainRows(kernel, batch)) if (rows.length > 0) await this.files.add(rows);
  }

  /** What they come to on top of the table's present snapshot. */
  async against(table: LakeTable): Promise<Pick<LakeChange, "kind" | "added" | "removed" | "deleted">> {
    const { finder, replaced } = this.request;
    const added = await this.files.finish();
    if (!replaced && this.#doomed.isEmpty) return { kind: "change", added, removed: [], deleted: [] };
    const files = table.current ? await table.files(table.current) : [];
    finder.retain(files);
    const overwritten = this.#overwritten(files);
    const searches = [{ wanted: this.#doomed, counts: this.#doomed.counts() }, ...overwritten.searches];
    const [removed, deleted] = [[...overwritten.whole], [] as RowDeletion[]];
    for (const file of files.filter((one) => !overwritten.whole.has(one))) {
      const deletion = await this.#deletionIn(table, file, searches);
      if (deletion && countRows(deletion.all) === file.rows) removed.push(file);
      else if (deletion) deleted.push(deletion);
    }
    return { kind: replaced ? "overwrite" : "change", added, removed, deleted };
  }

  /** A file that was written before the table had its present partitions may hold rows that go beside rows that stay. */
  #overwritten(files: readonly DataFile[]): { whole: Set<DataFile>; searches: FileSearch[] } {
    const { kernel, replaced } = this.request;
    if (!replaced || replaced === "all") return { whole: new Set(replaced ? files : []), searches: [] };
    const { fields, values, written } = replaced;
    const partitions = new Set(written ? this.files.written.map(partitionOf) : []);
    const hasValues = ({ partition }: DataFile): boolean => fields.every(({ id }) => partition.values.has(id));
    const named = new Set(values.map(identityOf));
    const isNamed = ({ partition }: DataFile): boolean =>
      named.has(identityOf(fields.map(({ id }) => partition.values.get(id) ?? null)));
    const whole = files.filter((file) => partitions.has(partitionOf(file)) || (hasValues(file) && isNamed(file)));
    const wanted = new WantedRows(fields);
    const types = fields.map(({ type }) => type);
    wanted.add(kernel, batchOf(types, values));
    return { whole: new Set(whole), searches: [{ wanted, counts: wanted.counts(), spares: hasValues }] };
  }

  async #deletionIn(
    table: LakeTable,
    file: DataFile,
    searches: readonly FileSearch[],
  ): Promise<RowDeletion | undefined> {
    const { kernel, finder } = this.request;
    const open = searches.filter(({ wanted, spares }) => !spares?.(file) && wanted.mayBeIn(file));
    if (open.length === 0) return undefined;
    const all = file.deletes ? (await table.deletedRows(file, kernel)).slice() : emptyMask(file.rows);
    const found = await Array.fromAsync(open, (search) => finder.mark({ table, kernel }, file, search, all));
    const added = concatSlots(found).sort();
    return added.length > 0 ? { file, all, added } : undefined;
  }
}

/** The buckets of one partition are overwritten together. */
function partitionOf({ partition }: DataFile): string {
  return partition.parent ?? partition.id;
}
