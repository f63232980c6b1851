/** Works out which rows of a data file its vector, its position deletes and its equality deletes remove. */
import { integersOf } from "../../../../core/batch/integers.ts";
import { cellReader } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { runStarts } from "../../../../core/kernel/sort.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import { BIGINT, notNull, STRING } from "../../../../core/types/sql-type.ts";
import { Lru } from "../../../system/lru.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { RowMask } from "../../lake/contract/files.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import { decodeVector } from "../../lake/files/deletion-vectors.ts";
import { addRow, emptyMask } from "../../lake/files/masks.ts";
import { MissingFileError } from "../../lake/files/open-file.ts";
import { type FileAccess, type FileAddress, readDataFile } from "../../lake/files/read-file.ts";
import { RowFinder, WantedRows } from "../../lake/files/row-finder.ts";
import { Content, type FileRecord } from "../manifests/records.ts";
import { fieldOf, pathTo } from "../metadata/fields.ts";
import type { Metadata } from "../metadata/json.ts";
import { addressOf, DELETED_PATH_ID, DELETED_POSITION_ID, deleteKey, type IcebergFile, isVector } from "./files.ts";

export const POSITION_FIELDS: readonly LakeField[] = [
  { id: DELETED_PATH_ID, name: "file_path", type: notNull(STRING) },
  { id: DELETED_POSITION_ID, name: "pos", type: notNull(BIGINT) },
];

const KEPT_BYTES = 32 << 20;
/** What an entry of a cache costs besides its rows. */
const ENTRY_BYTES = 1000;
const HASHED_ROW_BYTES = 36;

export interface DeleteContext {
  readonly table: FileAccess & { readonly metadata: Metadata };
  readonly kernel: Kernel;
}

interface KnownMask {
  /** Those of the deletes that it was made of. */
  readonly keys: ReadonlySet<string>;
  readonly mask: RowMask;
}

/** By the path of a data file. */
type Positions = ReadonlyMap<string, readonly number[]>;

/** It keeps what it has read, so that a snapshot costs only the deletes that are new in it. */
export class DeletedRows {
  /** By path, the last two: a follower compares them. */
  readonly #masks = new Lru<string, readonly KnownMask[]>(
    bufferBytes(KEPT_BYTES),
    ([{ mask }]) => 2 * mask.length + ENTRY_BYTES,
  );
  readonly #positions = new Lru<string, Positions>(bufferBytes(KEPT_BYTES), (positions) =>
    positions.values().reduce((sum, { length }) => sum + 8 * length, ENTRY_BYTES),
  );
  readonly #equalities = new Lru<string, WantedRows>(
    bufferBytes(KEPT_BYTES),
    ({ hashed }) => HASHED_ROW_BYTES * hashed.length + ENTRY_BYTES,
  );
  readonly finder = new RowFinder();

  async maskOf(context: DeleteContext, file: IcebergFile): Promise<RowMask> {
    const keys = new Set(file.applied.map((entry) => deleteKey(entry.file)));
    const earlier = (this.#masks.get(file.path) ?? []).filter((known) => known.keys.isSubsetOf(keys));
    const base = earlier.sort((a, b) => b.keys.size - a.keys.size).at(0);
    if (base?.keys.size === keys.size) return base.mask;
    const mask = base?.mask.slice() ?? emptyMask(file.rows);
    const fresh = file.applied.map((entry) => entry.file).filter((one) => !base?.keys.has(deleteKey(one)));
    const { byValue = [], byPosition = [] } = Object.groupBy(fresh, ({ content }) =>
      content === Content.EqualityDeletes ? "byValue" : "byPosition",
    );
    await inParallel(byPosition, 4, (deletes) => this.#addPositions(context, file, deletes, mask));
    for (const deletes of byValue) {
      const wanted = await this.#valuesIn(context, deletes);
      if (wanted.mayBeIn(file)) await this.finder.mark(context, file, { wanted, counts: wanted.counts() }, mask);
    }
    this.remember(file.path, keys, mask);
    return mask;
  }

  remember(path: string, keys: ReadonlySet<string>, mask: RowMask): void {
    this.#masks.set(path, [{ keys, mask }, ...(this.#masks.get(path) ?? []).slice(0, 1)]);
  }

  rememberPositions(deletes: FileRecord, path: string, positions: readonly number[]): void {
    this.#positions.set(deletes.file_path, new Map([[path, positions]]));
  }

  /** Those of one data file, in a position delete file. */
  async positionsIn({ table, kernel }: DeleteContext, deletes: FileRecord, path: string): Promise<readonly number[]> {
    const known = this.#positions.get(deletes.file_path);
    if (known) return known.get(path) ?? [];
    const positions = new Map<string, number[]>();
    for await (const batch of readDataFile(table, unpartitioned(deletes), POSITION_FIELDS, { kernel })) {
      const [pathAt, numbers] = [cellReader(batch.columns[0]), integersOf(batch.columns[1])];
      const starts = runStarts(kernel, batch, [0]);
      for (const [run, start] of starts.entries()) {
        const ofFile = positions.getOrInsertComputed(pathAt(start) as string, () => []);
        for (let row = start; row < (starts[run + 1] ?? batch.length); row++) ofFile.push(numbers[row]);
      }
    }
    return this.#positions.set(deletes.file_path, positions).get(path) ?? [];
  }

  async #addPositions(context: DeleteContext, file: IcebergFile, deletes: FileRecord, mask: RowMask): Promise<void> {
    if (!isVector(deletes)) {
      for (const position of await this.positionsIn(context, deletes, file.path))
        if (position < file.rows) addRow(mask, position);
      return;
    }
    const [{ store }, { file_path: path }, start] = [context.table, deletes, Number(deletes.content_offset)];
    const bytes = await store.read(store.resolve(path), start, start + Number(deletes.content_size_in_bytes));
    if (bytes.length === 0) throw new MissingFileError(path);
    decodeVector(bytes, mask, path);
  }

  async #valuesIn({ table, kernel }: DeleteContext, deletes: FileRecord): Promise<WantedRows> {
    const fields = (deletes.equality_ids ?? []).map((id) => {
      const path = pathTo(table.metadata, Number(id));
      if (path?.length === 1) return fieldOf({ ...path[0], required: false }, path[0].name);
      throw new UserError(`The file '${deletes.file_path}' deletes rows by a member of a ROW, which is not supported.`);
    });
    const key = JSON.stringify([deletes.file_path, fields.map(({ type }) => type)]);
    const known = this.#equalities.get(key);
    if (known) return known;
    const wanted = new WantedRows(fields);
    for await (const batch of readDataFile(table, unpartitioned(deletes), fields, { kernel }))
      wanted.add(kernel, batch);
    return this.#equalities.set(key, wanted);
  }
}

function unpartitioned(deletes: FileRecord): FileAddress {
  return { ...addressOf(deletes), partition: { values: new Map() } };
}
