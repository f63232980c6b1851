/** The operators that put rows in order. */
import { corrects, type NumberRows, type Rank, type Sort, typesOf } from "../../plan/nodes/plan.ts";
import { BYTES, INT, isFloating, isNested } from "../../types/sql-type.ts";
import {
  bagOf,
  defineOperator,
  hashedBy,
  inputFrom,
  type OperatorSpec,
  REGISTERS,
  SINGLE,
  type StateSchemas,
  startingWithKey,
  typesAt,
  type Unary,
} from "./definition.ts";

export const number = defineOperator({
  lower: ({ kind, fields }: NumberRows) => ({ kind, variant: "counter", fields }) as const,
  variants: { counter: {} },
  state: () => ({ registers: REGISTERS }),
  distribution: () => [SINGLE],
});

/** Only a snapshot has one, so the rows that it holds need not survive a restart. */
export const sort = defineOperator({
  lower: (node: Sort) => ({ ...node, variant: "inMemory", input: inputFrom(node.input) }) as const,
  variants: { inMemory: {} },
  state: () => ({}),
  distribution: () => [SINGLE],
});

export interface RankSpec extends Unary<Rank>, Pick<OperatorSpec, "forgets"> {
  /**
   * One that is `correcting` updates as well, but holds its output back until its window has closed. Without deletes, a
   * `leader` has one slot for each partition, and a `shortlist` has a few.
   */
  readonly variant: "updating" | "closing" | "correcting" | "leader" | "shortlist";
  /** Whether it drops the rows beyond the last rank, as keep-first and keep-last do. A delete could bring them back. */
  readonly prunes: boolean;
  /** The nested columns of the order. Each is stored a second time, after the input's columns, as bytes that sort. */
  readonly nested: readonly number[];
}

/** A row that enters a shortlist is compared with each of those that it passes. */
const MOST_SHORTLIST_PLACES = 32;

export const rank = defineOperator({
  lower(node: Rank): RankSpec {
    const input = inputFrom(node.input);
    const nested = node.order.map((key) => key.column).filter((column) => isNested(input.fields[column].type));
    const spec = { ...node, input, nested, prunes: node.last !== null && input.appendOnly };
    if (!node.closes) return { ...spec, variant: "updating" };
    if (!corrects(node)) return { ...spec, variant: "closing" };
    return { ...spec, variant: "correcting", forgets: [node.closes], ttlMs: undefined };
  },
  specialize(spec): RankSpec {
    const { variant, prunes, ranking, first, last, nested, ttlMs } = spec;
    if (variant !== "updating" || !prunes || ranking !== "ROW_NUMBER" || first !== 1 || nested.length > 0) return spec;
    if (last === 1) return { ...spec, variant: "leader" };
    return last && last <= MOST_SHORTLIST_PLACES && ttlMs === undefined ? { ...spec, variant: "shortlist" } : spec;
  },
  variants: {
    leader: { emitsAtFlush: true },
    shortlist: { emitsAtFlush: true },
    updating: { emitsAtFlush: true },
    closing: { freesAtWatermark: true },
    correcting: { emitsAtFlush: true },
  },
  state(spec): StateSchemas {
    const { variant, fields, input, nested, partition, ttlMs } = spec;
    if (variant === "leader" || variant === "shortlist") {
      const key = [...typesAt(input, partition), ...(variant === "shortlist" ? [INT] : [])];
      return startingWithKey(partition, {
        leaders: { types: [...key, ...typesAt(input, payloadOf(spec))], key: [...key.keys()], ttlMs },
      });
    }
    return {
      rows: { ...bagOf([...typesOf(input), ...nested.map(() => BYTES)]), shardKey: partition },
      ...((variant === "closing" || ttlMs !== undefined) &&
        startingWithKey(partition, {
          partitions: { types: typesAt(input, partition), ttlMs },
        })),
      ...(variant === "correcting" && { open: { ...bagOf(typesOf({ fields })), shardKey: partition } }),
    };
  },
  distribution: ({ partition }) => [hashedBy(partition)],
});

/** The input columns that a leader has after its key. A float of the partition is among them, as a key turns -0.0 into 0.0. */
export function payloadOf({ input, partition }: RankSpec): number[] {
  return [...input.fields.keys()].filter(
    (column) => !partition.includes(column) || isFloating(input.fields[column].type),
  );
}
