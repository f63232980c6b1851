import { type Normalize, typesOf } from "../../plan/nodes/plan.ts";
import { uncheckedRelation } from "../../plan/properties.ts";
import { BIGINT } from "../../types/sql-type.ts";
import { defineOperator, hashedBy, SINGLE, type StateSchemas, startingWithKey, typesAt } from "./definition.ts";

export interface NormalizeSpec extends Omit<Normalize, "input" | "mode"> {
  /** `latest` takes upserts, and gives only the row that each key has at the flush. */
  readonly variant: Normalize["mode"] | "latest";
  /** Set if a bag is the first to match the deletes of a changelog from outside: the key's columns that are not metadata. */
  readonly uncheckedData?: readonly number[];
}

export const normalize = defineOperator({
  lower(node: Normalize): NormalizeSpec {
    const { kind, mode, fields, fillsUnavailable, ttlMs } = node;
    const key = [...new Set(node.key)];
    const columns = uncheckedRelation(node)?.columns;
    const uncheckedData =
      columns && key.filter((column) => !columns.find(({ name }) => name === fields[column].name)?.metadata);
    return { kind, variant: mode, fields, key, fillsUnavailable, ttlMs, uncheckedData };
  },
  specialize: (spec): NormalizeSpec => (spec.variant === "upsert" ? { ...spec, variant: "latest" } : spec),
  variants: { latest: { emitsAtFlush: true }, upsert: {}, history: {}, bag: {}, unique: {} },
  state(spec): StateSchemas {
    const { key, ttlMs } = spec;
    const types = typesOf(spec);
    switch (spec.variant) {
      case "latest":
      case "upsert":
      case "history":
        return { rows: { types, key, ttlMs, shardKey: key } };
      case "unique":
        return startingWithKey(key, { keys: { types: typesAt(spec, key), ttlMs } });
      case "bag":
        // The BIGINT of a queue is the position of its head, and that of a row is its own position.
        return {
          ...startingWithKey(key, {
            queues: { types: [...typesAt(spec, key), BIGINT], key: [...key.keys()], signedZeros: true, ttlMs },
          }),
          rows: { types: [...types, BIGINT], key: [...key, types.length], signedZeros: true, shardKey: key },
        };
    }
  },
  // In a changelog with no key, an update takes values from the delete just before it, whose columns hash otherwise.
  distribution: ({ key, uncheckedData }) => [uncheckedData ? SINGLE : hashedBy(key)],
});
