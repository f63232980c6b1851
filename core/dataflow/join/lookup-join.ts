/**
 * Joins each row to those that its source has now for the row's key. The distinct keys of a batch are asked for
 * together, and the output keeps the order of the input. No state.
 *
 * A source may answer with more rows than were asked for, so they are matched here, by our own equality.
 */

import { type Batch, isValid, pickColumns, weightAt } from "../../batch/batch.ts";
import { sliceBatch, splitBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { rowsPerBatch, widestRow } from "../../batch/width.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import { arraysOfRows } from "../../kernel/nesting.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { NO_SLOT } from "../../kernel/slots.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";

/** Stands for the partner of a row that has none, and ends a chain of partners. */
const NONE = -1;

/** The rows that were found. Those of one key are chained, and each row of the input has the first of its own. */
interface Partners {
  readonly rows: Batch;
  readonly first: Int32Array;
  readonly next: Int32Array;
}

/** Of the input's rows from `start` to `end`, in their order. */
interface Pairs {
  readonly start: number;
  readonly end: number;
  readonly lefts: Int32Array;
  readonly rights: Int32Array;
}

export function createLookupJoin(node: Lowered<"lookupJoin">, context: OperatorContext): Operator {
  const { kernel } = context;
  const condition = node.condition && GuardedEvaluator.over(node.input, [node.condition], context);
  const [leftKey, rightKey] = [node.keys.map(({ left }) => left), node.keys.map(({ right }) => right)];

  function* findPartners(batch: Batch): Generator<Batch, Partners> {
    if (!context.lookUp) throw new Error("A lookup join cannot run here");
    const keys = pickColumns(batch, leftKey);
    // Whatever takes a collection keeps it for the row's delete.
    const isAsked = (row: number): boolean =>
      keys.columns.every((column) => isValid(column, row)) && !(node.collects && weightAt(batch, row) < 0);
    const asked = rowsWhere(batch.length, isAsked);
    const store = new RowStore(kernel, { types: keys.columns.map(({ type }) => type) });
    try {
      const slots = store.findOrInsert(gatherBatch(kernel, keys, asked));
      const distinct = store.mark(slots);
      const rows = yield* context.lookUp(node, {
        length: distinct.length,
        columns: store.read(distinct),
        weights: null,
      });
      const heads = new Map<number, number>();
      const next = new Int32Array(rows.length);
      const foundSlots = store.find(pickColumns(rows, rightKey));
      for (let row = rows.length - 1; row >= 0; row--) {
        next[row] = heads.get(foundSlots[row]) ?? NONE;
        if (foundSlots[row] !== NO_SLOT) heads.set(foundSlots[row], row);
      }
      const first = new Int32Array(batch.length).fill(NONE);
      for (let place = 0; place < asked.length; place++) first[asked[place]] = heads.get(slots[place]) ?? NONE;
      return { rows, first, next };
    } finally {
      store.release();
    }
  }

  function joined(batch: Batch, rows: Batch, { lefts, rights }: Pick<Pairs, "lefts" | "rights">): Batch {
    const left = gatherBatch(kernel, batch, lefts);
    const partners = gatherColumns(kernel, rows.columns, rights);
    return { ...left, columns: [...left.columns, ...partners] };
  }

  function passing(batch: Batch, rows: Batch, pairs: Pairs): Pairs {
    if (!condition) return pairs;
    const passed = condition.select(joined(batch, rows, pairs));
    return { ...pairs, lefts: pick(pairs.lefts, passed), rights: pick(pairs.rights, passed) };
  }

  /** Each row once, with its partners as an ARRAY of ROWs. */
  function collected(batch: Batch, rows: Batch, { start, end, lefts, rights }: Pairs): Batch {
    const starts = new Int32Array(end - start + 1);
    for (const left of lefts) starts[left - start + 1]++;
    for (let row = 1; row < starts.length; row++) starts[row] += starts[row - 1];
    const arrays = arraysOfRows(
      kernel,
      node.fields[batch.columns.length].type,
      gatherBatch(kernel, rows, rights),
      starts,
    );
    const left = sliceBatch(batch, start, end);
    return { ...left, columns: [...left.columns, arrays] };
  }

  function* join(batch: Batch): Iterable<Batch> {
    const partners = yield* findPartners(batch);
    const { rows } = partners;
    for (const candidates of pairsOf(partners, rowsPerBatch(widestRow(batch.columns) + widestRow(rows.columns)))) {
      const pairs = passing(batch, rows, candidates);
      const output = node.collects
        ? collected(batch, rows, pairs)
        : joined(batch, rows, node.type === "left" ? padded(pairs) : pairs);
      const columns = output.columns.map((column, index) => ({ ...column, type: node.fields[index].type }));
      if (output.length > 0) yield* splitBatch({ ...output, columns });
    }
  }

  return {
    *push(_port, input) {
      for (const batch of splitBatch(input)) yield* join(batch);
    },
    flush: () => condition?.check() ?? [],
  };
}

/** A row's pairs stay together, so there may be more than `most` by those of one row. */
function* pairsOf({ first, next }: Partners, most: number): Generator<Pairs> {
  for (let start = 0, end = 0; start < first.length; start = end) {
    const [lefts, rights]: number[][] = [[], []];
    for (; end < first.length && lefts.length < most; end++) {
      for (let partner = first[end]; partner !== NONE; partner = next[partner]) {
        lefts.push(end);
        rights.push(partner);
      }
    }
    yield { start, end, lefts: Int32Array.from(lefts), rights: Int32Array.from(rights) };
  }
}

function padded(pairs: Pairs): Pairs {
  const [lefts, rights]: number[][] = [[], []];
  for (let row = pairs.start, pair = 0; row < pairs.end; row++) {
    do {
      lefts.push(row);
      rights.push(pairs.lefts[pair] === row ? pairs.rights[pair++] : NONE);
    } while (pairs.lefts[pair] === row);
  }
  return { ...pairs, lefts: Int32Array.from(lefts), rights: Int32Array.from(rights) };
}
