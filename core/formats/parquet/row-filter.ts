/**
 * Applies a scan's hints while a row group is decoded, so that the other columns are made only for the rows that pass.
 * The plan tests those rows again, so a hint is applied only for as long as it removes enough of them.
 */
import type { Batch } from "../../batch/batch.ts";
import { UserError } from "../../errors.ts";
import { Evaluator } from "../../expression/evaluator.ts";
import { allOf } from "../../functions/calls/call.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import type { ColumnarScan } from "../format/columnar.ts";
import { FlatChunk, partsOf, type RowList } from "./flat-chunk.ts";

/** A test that passes a greater share of the rows costs more than it saves. */
const MOST_PASSED = { byRows: 0.7, byCells: 0.999 };
/** It then rests for so many windows, as the file may be clustered. */
const RESTING_WINDOWS = 32;
const EVALUATED_ROWS = 32_768;

/** All the hints that read the same columns. */
export class RowTest {
  /** In the window that it last ran on. */
  passedShare = 0.5;
  restingWindows = 0;

  constructor(
    readonly columns: readonly number[],
    private readonly evaluator: Evaluator,
  ) {}

  /** Narrows the list in its place. The chunks are those of its columns. */
  narrow(kernel: Kernel, chunks: readonly FlatChunk[], rows: RowList): RowList {
    const [chunk] = chunks;
    const isByCells = chunks.length === 1 && 2 * chunk.cellCount < rows.count;
    const kept = isByCells ? chunk.keepRows(rows, this.#select([chunk.cells()])) : this.#byRows(kernel, chunks, rows);
    this.passedShare = kept.count / rows.count;
    if (this.passedShare > (isByCells ? MOST_PASSED.byCells : MOST_PASSED.byRows))
      this.restingWindows = RESTING_WINDOWS;
    return kept;
  }

  #byRows(kernel: Kernel, chunks: readonly FlatChunk[], rows: RowList): RowList {
    let count = 0;
    for (const part of partsOf(rows, EVALUATED_ROWS)) {
      const places = this.#select(FlatChunk.viewsAt(chunks, part));
      const target = rows.address + count * Int32Array.BYTES_PER_ELEMENT;
      kernel.wasm.keepRowsAt(target, part.address, kernel.put(places), places.length);
      count += places.length;
    }
    return { ...rows, count };
  }

  #select(columns: Batch["columns"]): Int32Array {
    const [{ length }] = columns;
    try {
      return this.evaluator.select({ length, columns, weights: null });
    } catch (error) {
      // Whether the error counts is for the plan to say.
      if (error instanceof UserError) return new Int32Array(length).map((_, row) => row);
      throw error;
    }
  }
}

/** A scan comes back for each chunk, with the same hints. */
const known = new WeakMap<readonly Expr[], { readonly kernel: Kernel; readonly tests: readonly RowTest[] }>();

export function rowTestsOf(scan: ColumnarScan): readonly RowTest[] {
  const { hints, kernel, lossyValues, hintTimeZone: timeZone = scan.timeZone } = scan;
  if (!hints?.length) return [];
  const earlier = known.get(hints);
  if (earlier?.kernel === kernel) return earlier.tests;
  // Hints are never volatile.
  const context = { timeZone, lossyValues, nowMs: () => Number.NaN, random: () => Number.NaN };
  const columnsOf = (hint: Expr): number[] => [...new Set(columnsRead(hint))].sort((a, b) => a - b);
  const usable = hints.filter((hint) => hint.type.kind === "BOOLEAN" && columnsOf(hint).length > 0);
  const tests = Array.from(Map.groupBy(usable, (hint) => columnsOf(hint).join()).values(), (terms) => {
    const columns = columnsOf(terms[0]);
    const predicate = renumberColumns(allOf(terms), (column) => columns.indexOf(column));
    return new RowTest(columns, new Evaluator([predicate], kernel, context));
  });
  known.set(hints, { kernel, tests });
  return tests;
}

/** Those that are to run on the next window, with those first that remove the most rows for the bytes that they read. */
export function dueTests(tests: readonly RowTest[], bytesOf: (column: number) => number): RowTest[] {
  const worth = ({ passedShare, columns }: RowTest): number =>
    (1 - passedShare) / columns.reduce((sum, column) => sum + bytesOf(column), 0);
  return tests.filter((test) => test.restingWindows-- <= 0).sort((a, b) => worth(b) - worth(a));
}
