import { corrects, type Horizon, type Join } from "../../plan/nodes/plan.ts";
import { columnsRead } from "../../types/expression.ts";
import { BIGINT, type SqlType } from "../../types/sql-type.ts";
import {
  BROADCAST,
  defineOperator,
  hashedBy,
  inputFrom,
  type OperatorSpec,
  SINGLE,
  type StateSchema,
  typesAt,
} from "./definition.ts";

export interface JoinSpec extends Pick<Join, "kind" | "type" | "fields" | "condition">, Pick<OperatorSpec, "forgets"> {
  readonly variant: "regular" | "closing" | "correcting";
  readonly left: SideSpec;
  readonly right: SideSpec;
}

/** What a join keeps of one input. Apart from `kept`, it numbers the columns as they are kept. */
export interface SideSpec {
  readonly appendOnly: boolean;
  readonly kept: readonly number[];
  readonly types: readonly SqlType[];
  readonly key: readonly number[];
  /** The key columns in which NULL matches nothing. */
  readonly strictKey: readonly number[];
  /** Which of its rows are emitted by themselves. Each row then counts its partners. */
  readonly emits: "matched" | "unmatched" | null;
  readonly closes?: Horizon;
  /** In an interval join, the horizon by whose column the rows of a key are kept in order. */
  readonly interval?: Horizon;
  readonly ttlMs?: number;
  /** Set if no row is ever looked for by its values. A row may then have a serial number, which makes it new. */
  readonly isListed?: boolean;
}

export const join = defineOperator({
  lower(node: Join): JoinSpec {
    const { kind, type, fields, condition, closes } = node;
    const spec = { kind, type, fields, condition, left: lowerSide(node, "left"), right: lowerSide(node, "right") };
    if (closes && corrects(node)) return { ...spec, variant: "correcting", forgets: [closes.left, closes.right] };
    return { ...spec, variant: closes ? "closing" : "regular" };
  },
  specialize(spec): JoinSpec {
    const listed = (side: SideSpec): SideSpec =>
      side.appendOnly && side.ttlMs === undefined ? { ...side, isListed: true } : side;
    // The key is then the whole row, and a list would need as much for its keys as the set does.
    const isRightASet = (spec.type === "semi" || spec.type === "anti") && !spec.condition;
    return { ...spec, left: listed(spec.left), right: isRightASet ? spec.right : listed(spec.right) };
  },
  variants: { regular: {}, closing: { freesAtWatermark: true }, correcting: {} },
  state: ({ left, right }) => ({ left: schemaOf(left), right: schemaOf(right) }),
  distribution({ left, right }) {
    if (left.key.length > 0) return [left, right].map(({ key, kept }) => hashedBy(key.map((column) => kept[column])));
    // Every row may match every other. A side that counts its partners cannot be copied, as each copy would see only some.
    if (!right.emits) return [hashedBy(left.kept), BROADCAST];
    return left.emits ? [SINGLE, SINGLE] : [BROADCAST, hashedBy(right.kept)];
  },
});

/** After a row's own columns come the number of its partners and its serial number, if the side has those. */
function schemaOf({ types: own, key: shardKey, emits, isListed, ttlMs }: SideSpec): StateSchema {
  const types = [...own, ...(emits ? [BIGINT] : []), ...(isListed ? [BIGINT] : [])];
  const key = [...own.keys(), ...(isListed ? [types.length - 1] : [])];
  return { types, key, signedZeros: true, ttlMs, shardKey };
}

function lowerSide(node: Join, name: "left" | "right"): SideSpec {
  const { type, keys } = node;
  const input = inputFrom(node[name]);
  const filters = name === "right" && (type === "semi" || type === "anti");
  const kept = filters ? decidingColumns(node) : [...input.fields.keys()];
  const horizon = node.closes?.[name];
  const closes = horizon && { ...horizon, column: kept.indexOf(horizon.column) };
  // The time of a window join is part of its key.
  const isInterval = horizon && !horizon.local && !keys.some((key) => key[name] === horizon.column);
  const keepsUnmatched = type === "full" || type === name || (type === "anti" && name === "left");
  return {
    appendOnly: input.appendOnly,
    kept,
    types: typesAt(input, kept),
    key: keys.map((key) => kept.indexOf(key[name])),
    strictKey: keys.filter((key) => !key.nullsMatch).map((key) => kept.indexOf(key[name])),
    emits: keepsUnmatched ? "unmatched" : type === "semi" && name === "left" ? "matched" : null,
    closes: corrects(node) ? undefined : closes,
    interval: isInterval ? closes : undefined,
    ttlMs: node.ttlMs?.[name],
  };
}

/** The right columns that decide a match. A semi or anti join needs no others. */
function decidingColumns({ left, keys, condition, closes }: Join): number[] {
  const width = left.fields.length;
  const read = (condition ? columnsRead(condition) : []).flatMap((column) => (column < width ? [] : column - width));
  return [...new Set([...keys.map((key) => key.right), ...read, ...(closes ? [closes.right.column] : [])])];
}
