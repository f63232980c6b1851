/** One nested column of a row group in the kernel's arena: its leaves decoded whole, and put together for the rows that are asked for. */
import type { Column } from "../../batch/batch.ts";
import { constantColumn } from "../../batch/values.ts";
import { type Address, COLUMN_BYTES, type Kernel } from "../../kernel/kernel.ts";
import { nestInArena } from "../../kernel/nesting.ts";
import { FlatChunk, type FlatColumn, MOST_CELLS, type RowList } from "./flat-chunk.ts";
import type { GroupNode, NestedColumn, NestedNode } from "./nested-schema.ts";
import { declineUnless, type StoredChunk } from "./pages.ts";

interface Leaf {
  readonly chunk: FlatChunk;
  /** Where each row's entries start. Without lists, a row is one entry. */
  readonly rowStarts: Address | undefined;
}

/** The layout is that of `Found` in `assembly/parquet-reader/levels.ts`. */
interface Found extends RowList {
  readonly validity: Address;
  readonly elements: number;
}

/** The entries that a leaf has of the rows that are being put together. */
type EntriesOf = (leaf: FlatColumn) => RowList;

export class NestedChunk {
  readonly #leaves = new Map<FlatColumn, Leaf>();

  /** `sources` has the chunk of each leaf. */
  constructor(
    private readonly kernel: Kernel,
    private readonly column: NestedColumn,
    sources: readonly StoredChunk[],
    rows: number,
  ) {
    for (const [index, leaf] of column.leaves.entries()) {
      const { count } = sources[index];
      declineUnless(count >= rows && count <= MOST_CELLS);
      const chunk = new FlatChunk(kernel, leaf, sources[index], { address: kernel.wasm.listOfRange(0, count), count });
      const rowStarts = leaf.levels?.mostRepetition ? kernel.wasm.findRowStarts(chunk.address, count, rows) : undefined;
      declineUnless(rowStarts !== 0);
      this.#leaves.set(leaf, { chunk, rowStarts });
    }
  }

  valuesAt(rows: RowList): Column {
    const { root } = this.column;
    const known = new Map<FlatColumn, RowList>();
    const entriesOf: EntriesOf = (leaf) =>
      known.getOrInsertComputed(leaf, () => {
        const { rowStarts } = this.#leafOf(leaf);
        return rowStarts ? this.#found(this.kernel.wasm.entriesOfRows(rowStarts, rows.address, rows.count)) : rows;
      });
    const column = this.kernel.getColumn(this.#group(root, rows.count, entriesOf), root.type, rows.count);
    declineUnless(root.type.nullable || !column.validity);
    return column;
  }

  /** The descriptor of the node's values, of which the node above it has found so many. */
  #values(node: NestedNode, count: number, entriesOf: EntriesOf): Address {
    const { kernel } = this;
    if (node.kind === "absent") return kernel.putColumns([constantColumn(node.type, null, count)]);
    if (node.kind !== "leaf") return this.#group(node, count, entriesOf);
    const { chunk, rowStarts } = this.#leafOf(node.guide);
    const entries = entriesOf(node.guide);
    const slots = rowStarts
      ? this.#found(kernel.wasm.slotsOfLeaf(chunk.address, entries.address, entries.count, node.slotDefinition))
      : entries;
    declineUnless(slots.count === count);
    return count > 0 ? chunk.descriptorAt(slots) : this.#values({ ...node, kind: "absent" }, 0, entriesOf);
  }

  #group(node: GroupNode, count: number, entriesOf: EntriesOf): Address {
    const { kernel } = this;
    const { kind, type, guide, slotRepetition, slotDefinition, definition } = node;
    const entries = entriesOf(guide);
    const levels = [slotRepetition, slotDefinition, definition] as const;
    const slots = this.#found(
      kernel.wasm.slotsOfGroup(
        this.#leafOf(guide).chunk.address,
        entries.address,
        entries.count,
        ...levels,
        kind === "list",
      ),
    );
    declineUnless(slots.count === count);
    const descriptors = node.parts.map((part) => this.#values(part, slots.elements, entriesOf));
    const parts = kernel.put(Int32Array.from(descriptors.flatMap((at) => [...kernel.intsAt(at, COLUMN_BYTES / 4)])));
    const views = node.parts.map((part, at) => kernel.viewColumn(descriptors[at], part.type, slots.elements));
    const nested = nestInArena(kernel, { type, length: count }, views, {
      parts,
      starts: slots.address,
      validity: slots.validity,
    });
    declineUnless(nested !== 0);
    return nested;
  }

  #leafOf(leaf: FlatColumn): Leaf {
    return this.#leaves.get(leaf) as Leaf;
  }

  #found(at: Address): Found {
    declineUnless(at !== 0);
    const [count, address, validity, elements] = this.kernel.intsAt(at, 4);
    return { count, address, validity, elements };
  }
}
