/** A user's aggregate whose state lies in its group's slot. A batch restores and saves the state of each of its groups once. */
import { buildColumn, cellReader } from "../../batch/values.ts";
import { reducing } from "../../expression/meter.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { compileAggregate } from "../../functions/calls/user.ts";
import type { Callee, UserAggregate } from "../../functions/definition.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import type { Slots } from "../../kernel/slots.ts";
import { BYTES } from "../../types/sql-type.ts";
import { type Accumulator, type AccumulatorSetting, columnsOf, withValues } from "./accumulator.ts";
import { reducedBag } from "./bags.ts";
import { requiredArgs } from "./listing.ts";
import { argumentReader } from "./user-runs.ts";

export function userState(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const aggregate = compileAggregate(call.callee as Callee, setting.context);
  const column = setting.takeColumns(1);

  function statesOf(groups: RowStore, slots: Slots): (at: number) => unknown {
    const savedAt = cellReader(groups.read(slots, [column])[0]);
    return (at) => {
      const saved = savedAt(at) as Uint8Array | null;
      return saved?.length ? aggregate.restore(saved) : aggregate.create();
    };
  }

  return {
    add(groups, all) {
      const rows = withValues(all, requiredArgs(call), setting);
      const { slots, weights } = rows;
      const argsAt = argumentReader(columnsOf(rows, call.args).columns);
      const byGroup = Map.groupBy(slots.keys(), (row) => slots[row]);
      const [changed, members] = [Int32Array.from(byGroup.keys()), [...byGroup.values()]];
      const stateAt = statesOf(groups, changed);
      const retract = aggregate.retract as NonNullable<UserAggregate["retract"]>;
      const savedAfter = (at: number): Uint8Array => {
        let state = stateAt(at);
        // Inserts go first, so that no row is retracted before it has been added.
        for (const row of members[at])
          for (let copies = weights?.[row] ?? 1; copies > 0; copies--) state = aggregate.add(state, argsAt(row));
        for (const row of members[at])
          for (let copies = weights?.[row] ?? 1; copies < 0; copies++) state = retract(state, argsAt(row));
        return aggregate.save(state);
      };
      groups.write(changed, [column], [reducing(() => buildColumn(BYTES, changed.length, savedAfter))]);
    },
    results(groups, slots) {
      const stateAt = statesOf(groups, slots);
      return reducing(() => buildColumn(call.type, slots.length, (at) => aggregate.result(stateAt(at))));
    },
  };
}

export function userStateOrBag(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const [state, bag] = [userState(call, setting), reducedBag(call, setting)];
  return compileAggregate(call.callee as Callee, setting.context).retract ? state : bag;
}
