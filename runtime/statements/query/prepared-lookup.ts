/** A prepared point lookup that is asked again and again. While nothing changes, what one execution has checked holds for the next. */
import { parameterPosition } from "../../../core/functions/operators/parameter.ts";
import { withValues } from "../../../core/plan/parameters.ts";
import { literal, subexpressions } from "../../../core/types/expression.ts";
import type { SqlType } from "../../../core/types/sql-type.ts";
import type { Row, Value } from "../../../core/types/value.ts";
import { wantedKeys } from "../../storage/tables/wanted-keys.ts";
import type { EngineParts, LookupDone, SessionState } from "../context/context.ts";
import { sinceNow } from "../context/unchanged.ts";

/** A statement that runs fewer times is not worth the memory. */
const LEAST_EXECUTIONS = 8;

interface Known extends LookupDone {
  readonly name: string;
  isUnchanged(): boolean;
}

export class PreparedLookup {
  #executions = 0;
  #known: Known | undefined;

  constructor(
    private readonly parts: EngineParts,
    private readonly session: SessionState,
    private readonly parameterTypes: readonly SqlType[],
  ) {}

  /** Undefined if the statement must be executed. */
  read(given: readonly Value[]): Row[] | undefined {
    const known = this.#known;
    if (!known?.isUnchanged()) return undefined;
    const { lookup, values, version, name } = known;
    const literals = values.map((value, position) =>
      position < given.length ? literal(given[position], this.parameterTypes[position]) : value,
    );
    const hints = lookup.terms.map((term) => withValues(term, literals));
    const keys = wantedKeys(version.layout, { relation: lookup, hints });
    if (keys?.length !== 1 || keys[0].includes(null)) return undefined;
    return this.parts.residentGroups
      .find(name, version, keys[0])
      ?.map((row) => lookup.positions.map((position) => row[position]));
  }

  /** To be called before an execution checks anything. What it returns must hear of that execution's lookup. */
  observer(): ((done: LookupDone) => void) | undefined {
    if (++this.#executions < LEAST_EXECUTIONS) return undefined;
    const { residentGroups, storage, workers } = this.parts;
    const isUnchanged = sinceNow(this.parts, this.session);
    return (done) => {
      const { lookup, version, serializedVersion, keys } = done;
      if (!isUnchanged()) return;
      // Any other value is part of the plan.
      const open = new Set(lookup.terms.values().flatMap(subexpressions).map(parameterPosition));
      if (keys.length !== 1 || !this.parameterTypes.every((_, position) => open.has(position))) return;
      const { layout } = version;
      const fields = [...layout.key.map((index) => layout.fields[index]), ...lookup.fields];
      const name = JSON.stringify([lookup.tableId, fields]);
      this.#known = { ...done, name, isUnchanged };
      const admitted = residentGroups.admit(name, version, keys[0], async (segmentIds, key) => {
        using _pin = storage.pin(lookup.tableId);
        return await workers.lookup.call("readGroups", { version: serializedVersion, segmentIds, key, fields });
      });
      // The execution reads the same rows, and reports what is wrong with them.
      admitted.catch(() => {});
    };
  }
}
