/** The state of a running plan, by the names that it has on disk. State that is not as the plan says is refused. */
import type { Batch } from "../batch/batch.ts";
import type { StateTable } from "../kernel/state-table.ts";
import { stateOf } from "../physical/operators/registry.ts";
import type { PhysicalOperator } from "../physical/plan.ts";
import { physicalOf } from "../types/physical.ts";
import { type SqlType, typeName } from "../types/sql-type.ts";
import type { Operator } from "./operator/operator.ts";

/** Each table under its operator's id and its own name. */
export function stateTablesOf(node: PhysicalOperator, { state = {}, shards }: Operator): [string, StateTable][] {
  const [planned, kept] = [node.state, stateOf(node)];
  const differing = Object.keys({ ...planned, ...kept, ...state }).find(
    (name) => !state[name] || !planned[name] || !Bun.deepEquals(planned[name], kept[name]),
  );
  // Each shard makes this check for the tables that it has.
  if (differing !== undefined && !shards) {
    throw new Error(`The operator ${node.id} does not keep its state table '${differing}' as its stored plan says`);
  }
  return Object.entries(state).map(([name, table]) => [`${node.id}.${name}`, table]);
}

export function restoreTable(name: string, table: StateTable | undefined, batch: Batch): void {
  if (!table) throw new Error(`The checkpoint has a state table '${name}' that its plan lacks`);
  const saved = batch.columns.map((column) => column.type);
  if (saved.map(physicalOf).join() !== table.types.map(physicalOf).join()) {
    throw new Error(
      `The checkpoint has the state table '${name}' as ${list(saved)}, and its plan as ${list(table.types)}`,
    );
  }
  table.restore(batch);
}

function list(types: readonly SqlType[]): string {
  return `(${types.map((type) => typeName(type)).join(", ")})`;
}
