/** The operators that hold rows until a time has come. */
import { type ClockFilter, corrects, type Session, typesOf } from "../../plan/nodes/plan.ts";
import { bagOf, defineOperator, forgetsPast, hashedBy, inputFrom, REGISTERS } from "./definition.ts";

export const session = defineOperator({
  lower(node: Session) {
    const spec = { ...node, input: inputFrom(node.input) };
    const forgets = [forgetsPast(node.time)];
    if (node.byClock)
      return corrects(node)
        ? ({ ...spec, variant: "clockCorrecting" } as const)
        : ({ ...spec, variant: "clock" } as const);
    return corrects(node)
      ? ({ ...spec, variant: "correcting", forgets } as const)
      : ({ ...spec, variant: "closing" } as const);
  },
  variants: {
    closing: { freesAtWatermark: true },
    correcting: {},
    // Their watermark is the clock, which they read at a flush.
    clock: { emitsAtFlush: true },
    clockCorrecting: { emitsAtFlush: true },
  },
  state: (spec) => ({
    rows: { ...bagOf(typesOf(spec.input)), shardKey: spec.partition },
    ...(spec.onLate === "correct" && { closed: { ...bagOf(typesOf(spec)), shardKey: spec.partition } }),
  }),
  distribution: ({ partition }) => [hashedBy(partition)],
});

export const clockFilter = defineOperator({
  lower: (node: ClockFilter) => ({ ...node, variant: "timed", input: inputFrom(node.input) }) as const,
  variants: { timed: {} },
  state({ input, from, until }) {
    const rows = bagOf([...typesOf(input), ...[from, until].flatMap((bound) => bound?.type ?? [])]);
    return { registers: REGISTERS, ...(from && { waiting: rows }), ...(until && { shown: rows }) };
  },
  // A delete must find its row.
  distribution: ({ input }) => [hashedBy([...input.fields.keys()])],
});
