import { corrects, type TemporalJoin, typesOf } from "../../plan/nodes/plan.ts";
import { isAppendOnly, readsUpserts } from "../../plan/properties.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import {
  bagOf,
  defineOperator,
  forgetsPast,
  hashedBy,
  type Input,
  inputFrom,
  type OperatorSpec,
} from "./definition.ts";

export interface TemporalJoinSpec extends Omit<TemporalJoin, "left" | "right">, Pick<OperatorSpec, "forgets"> {
  /** A lookup joins by processing time. One that retracts remembers what it joined each left row to. */
  readonly variant: "lookup" | "retractingLookup" | "versioned" | "retractingVersioned";
  readonly left: Input;
  readonly right: Input;
  /** Whether an update of the right side comes as a delete and then an insert, rather than as one upsert. */
  readonly splitsUpdates: boolean;
}

export const temporalJoin = defineOperator({
  lower(node: TemporalJoin): TemporalJoinSpec {
    const { left, right, time } = node;
    const spec = { ...node, left: inputFrom(left), right: inputFrom(right), splitsUpdates: !readsUpserts(right) };
    const appends = isAppendOnly(node);
    if (!time) return { ...spec, variant: appends ? "lookup" : "retractingLookup" };
    const horizons = [forgetsPast(time.left), { ...forgetsPast(time.right), ignoresDeletes: true }];
    const forgets = corrects(node) || node.keepsVersions ? horizons : undefined;
    return { ...spec, variant: appends ? "versioned" : "retractingVersioned", forgets };
  },
  variants: {
    lookup: { emitsAtFlush: true, buildInput: 1 },
    retractingLookup: { emitsAtFlush: true, buildInput: 1 },
    versioned: { freesAtWatermark: true },
    retractingVersioned: {},
  },
  state({ variant, fields, left, right, keys, time }) {
    const key = keys.map((key) => key.right);
    // The BOOLEAN of a version says that it is a deletion, and that of a joined row that it has a partner.
    const version = [...typesOf(right), BOOLEAN];
    const joined = { types: [...typesOf({ fields }), BOOLEAN], key: [...left.fields.keys()], signedZeros: true };
    return {
      versions: {
        types: time ? [...version, version[time.right]] : version,
        key: [...new Set(time ? [...key, time.right] : key)],
      },
      waiting: bagOf(typesOf(left)),
      ...((variant === "retractingLookup" || variant === "retractingVersioned") && { joined }),
    };
  },
  distribution: ({ keys }) => [hashedBy(keys.map((key) => key.left)), hashedBy(keys.map((key) => key.right))],
});
