import { takesMatchesBack } from "../../plan/nodes/match.ts";
import { type Match, typesOf } from "../../plan/nodes/plan.ts";
import { uniqueKeys } from "../../plan/properties.ts";
import { timestamp } from "../../types/sql-type.ts";
import {
  bagOf,
  defineOperator,
  hashedBy,
  inputFrom,
  type OperatorSpec,
  startingWithKey,
  typesAt,
  type Unary,
} from "./definition.ts";

export interface MatchSpec extends Unary<Match>, Pick<OperatorSpec, "forgets"> {
  /**
   * One that is `closing` or `correcting` searches the rows that the watermark has passed, and the others all that they have at
   * each flush. One that is `correcting` or `recomputing` keeps what it has searched, so that it can do so again.
   */
  readonly variant: "closing" | "correcting" | "arriving" | "recomputing";
  /** Whether each row is inserted once and never deleted, so that none has to be looked for. */
  readonly takesNewRows: boolean;
}

/** Holds milliseconds of the time column, whatever its own type. */
export const MATCH_TIME = timestamp(3);

export const match = defineOperator({
  lower(node: Match): MatchSpec {
    const { closes } = node;
    const input = inputFrom(node.input);
    const spec = { ...node, input, takesNewRows: input.appendOnly && uniqueKeys(node.input).length > 0 };
    if (!closes) return { ...spec, variant: takesMatchesBack(node) || !input.appendOnly ? "recomputing" : "arriving" };
    return takesMatchesBack(node)
      ? { ...spec, variant: "correcting", forgets: [closes] }
      : { ...spec, variant: "closing" };
  },
  // The watermark of a snapshot passes all its rows at the end.
  forSingleFlush: (spec): MatchSpec => ({ ...spec, variant: spec.isByArrival ? "arriving" : "closing" }),
  variants: {
    closing: { freesAtWatermark: true },
    correcting: {},
    arriving: { emitsAtFlush: true },
    recomputing: { emitsAtFlush: true },
  },
  state(spec) {
    const { variant, input, partition } = spec;
    const rows = { ...bagOf(typesOf(input)), shardKey: partition };
    const keyed = startingWithKey(partition, {
      partitions: { types: [...typesAt(input, partition), MATCH_TIME, MATCH_TIME], key: [...partition.keys()] },
      matches: bagOf(typesOf(spec)),
    });
    return {
      ...((variant === "closing" || variant === "correcting") && { waiting: rows }),
      open: rows,
      partitions: keyed.partitions,
      ...((variant === "correcting" || variant === "recomputing") && {
        decided: { ...rows, types: [...rows.types, MATCH_TIME] },
        matches: keyed.matches,
      }),
    };
  },
  distribution: ({ partition }) => [hashedBy(partition)],
});
