/** Decodes the flat columns of a row group in the kernel: first those that the hints read, then the rest for the rows that pass. */
import type { RowGroup } from "hyparquet";
import type { Column } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { type Field, isString } from "../../types/sql-type.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import { loadCodecs } from "../format/codecs.ts";
import { conversionOf } from "./conversion.ts";
import { DECODED_ROWS } from "./decoder.ts";
import { chunkOf, type FileColumn, type RangeReader, startOf } from "./excerpt.ts";
import { FlatChunk, type FlatColumn, MOST_CELLS, partsOf, type RowList, type StoredChunk } from "./flat-chunk.ts";
import { Declined, declineUnless, isKnownCodec } from "./pages.ts";
import { dueTests, type RowTest } from "./row-filter.ts";

/** The kernel is dropped once it has grown past this, since its memory never shrinks. */
const MOST_KEPT_BYTES = 64 << 20;

/** The thread's own, so that a large chunk does not swell the kernel of a job. */
let kept: Kernel | undefined;

export interface FlatGroup {
  /** The rows that passed. Undefined if no test ran. */
  readonly rows: Int32Array | undefined;
  /** Those rows of each flat column, in parts of `DECODED_ROWS`. */
  readonly parts: ReadonlyMap<number, readonly Column[]>;
}

/** Undefined if the kernel does not read the column as this field. */
export function flatColumnOf(
  { elements, chunks }: FileColumn,
  { type }: Field,
  context: ImportContext,
): FlatColumn | undefined {
  const [element] = elements;
  const conversion = elements.length === 1 ? conversionOf(element, type, context) : undefined;
  if (!conversion || !element.type || !element.repetition_type) return undefined;
  const mustBeText = context.table !== undefined && isString(type);
  const isOptional = element.repetition_type === "OPTIONAL";
  return { ...conversion, type, position: chunks[0], stored: element.type, isOptional, mustBeText };
}

/** The columns and the tests go by the numbers of the fields. Undefined if the kernel declines the row group. */
export async function readFlatGroup(
  read: RangeReader,
  group: RowGroup,
  columns: ReadonlyMap<number, FlatColumn>,
  tests: readonly RowTest[],
  context: ImportContext,
): Promise<FlatGroup | undefined> {
  const kernel = kept ?? context.kernel.another().withoutStateLimit();
  kept = kernel;
  try {
    return await new GroupReader(kernel, read, group, columns).read(tests);
  } catch (error) {
    if (error instanceof Declined) return undefined;
    throw error;
  } finally {
    if (kernel.memoryBytes > MOST_KEPT_BYTES) kept = undefined;
  }
}

class GroupReader {
  readonly #groupRows: number;
  readonly #stored = new Map<number, StoredChunk>();
  readonly #parts = new Map<number, Column[]>();

  constructor(
    private readonly kernel: Kernel,
    private readonly readRange: RangeReader,
    private readonly group: RowGroup,
    private readonly columns: ReadonlyMap<number, FlatColumn>,
  ) {
    this.#groupRows = Number(group.num_rows);
  }

  async read(tests: readonly RowTest[]): Promise<FlatGroup> {
    const { kernel } = this;
    declineUnless(this.#groupRows > 0 && this.#groupRows <= MOST_CELLS);
    // Each row also costs about as much as a byte does.
    const due = dueTests(tests, (field) => Number(this.#metadataOf(field).total_uncompressed_size) + this.#groupRows);
    await this.#fetch(due.flatMap(({ columns }) => columns));
    const rows = due.length > 0 ? kernel.call(() => this.#filter(due)) : undefined;
    const rest = rows?.length === 0 ? [] : [...this.columns.keys()].filter((field) => !this.#parts.has(field));
    await this.#fetch(rest);
    for (const field of rest) {
      kernel.call(() => {
        const list = rows ? { address: kernel.put(rows), count: rows.length } : this.#allRows();
        this.#keep(field, this.#decode(field, list), list);
      });
    }
    return { rows, parts: this.#parts };
  }

  #filter(tests: readonly RowTest[]): Int32Array {
    const chunks = new Map<number, FlatChunk>();
    let rows = this.#allRows();
    for (const test of tests) {
      if (rows.count === 0) break;
      const tested = test.columns.map((field) => chunks.getOrInsertComputed(field, () => this.#decode(field, rows)));
      rows = test.narrow(this.kernel, tested, rows);
    }
    for (const [field, chunk] of chunks) this.#keep(field, chunk, rows);
    return this.kernel.intsAt(rows.address, rows.count).slice();
  }

  async #fetch(fields: readonly number[]): Promise<void> {
    const fetchOne = async (field: number): Promise<void> => {
      const metadata = this.#metadataOf(field);
      declineUnless(isKnownCodec(metadata.codec));
      const start = startOf(metadata);
      const bytes = await this.readRange(start, start + Number(metadata.total_compressed_size));
      if (metadata.codec === "LZ4_RAW") await loadCodecs();
      this.#stored.set(field, { metadata, bytes });
    };
    await Promise.all([...new Set(fields).difference(this.#stored)].map(fetchOne));
  }

  #metadataOf(field: number): StoredChunk["metadata"] {
    return chunkOf(this.group, (this.columns.get(field) as FlatColumn).position);
  }

  #allRows(): RowList {
    return { address: this.kernel.wasm.listOfRange(0, this.#groupRows), count: this.#groupRows };
  }

  #decode(field: number, rows: RowList): FlatChunk {
    const [column, stored] = [this.columns.get(field) as FlatColumn, this.#stored.get(field) as StoredChunk];
    return new FlatChunk(this.kernel, column, stored, this.#groupRows, rows);
  }

  #keep(field: number, chunk: FlatChunk, rows: RowList): void {
    this.#parts.set(
      field,
      partsOf(rows, DECODED_ROWS).map((part) => chunk.valuesAt(part)),
    );
  }
}
