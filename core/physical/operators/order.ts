/** The operators that put rows in order. */
import { corrects, type NumberRows, type Rank, type Sort, typesOf } from "../../plan/nodes/plan.ts";
import { BYTES, isNested } from "../../types/sql-type.ts";
import {
  bagOf,
  defineOperator,
  hashedBy,
  inputFrom,
  type OperatorSpec,
  REGISTERS,
  SINGLE,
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
  /** One that is `correcting` updates as well, but holds its output back until its window has closed. */
  readonly variant: "updating" | "closing" | "correcting";
  /** Whether it drops the rows beyond the last rank, as keep-first and keep-last do. A delete could bring them back. */
  readonly prunes: boolean;
  /** The nested columns of the order. Each is stored a second time, after the input's columns, as bytes that sort. */
  readonly nested: readonly number[];
}

export const rank = defineOperator({
  lower(node: Rank): RankSpec {
    const input = inputFrom(node.input);
    const nested = node.order.map((key) => key.column).filter((column) => isNested(input.fields[column].type));
    const spec = { ...node, input, nested, prunes: node.last !== null && input.appendOnly };
    if (!node.closes) return { ...spec, variant: "updating" };
    if (!corrects(node)) return { ...spec, variant: "closing" };
    return { ...spec, variant: "correcting", forgets: [node.closes], ttlMs: undefined };
  },
  variants: {
    updating: { emitsAtFlush: true },
    closing: { freesAtWatermark: true },
    correcting: { emitsAtFlush: true },
  },
  state: ({ variant, fields, input, nested, partition, ttlMs }) => ({
    rows: bagOf([...typesOf(input), ...nested.map(() => BYTES)]),
    ...((variant === "closing" || ttlMs !== undefined) && { partitions: { types: typesAt(input, partition), ttlMs } }),
    ...(variant === "correcting" && { open: bagOf(typesOf({ fields })) }),
  }),
  distribution: ({ partition }) => [hashedBy(partition)],
});
