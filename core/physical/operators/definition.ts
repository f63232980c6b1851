/** What each kind of physical operator declares. `registry.ts` lists the kinds. */
import { namedFields } from "../../plan/column-text.ts";
import type { Horizon, Plan } from "../../plan/nodes/plan.ts";
import { isAppendOnly, passesInsertsOn } from "../../plan/properties.ts";
import { BIGINT, DOUBLE, type Field, isFloating, type SqlType, STRING } from "../../types/sql-type.ts";

export interface OperatorDefinition<Node extends Plan, Spec extends OperatorSpec, State extends StateSchemas> {
  /** Makes every choice that depends on the plan beneath the node. Nothing is chosen again when the operator starts. */
  lower(node: Node): Spec;
  /** A variant that does the same work with less state, if there is one for this case. Otherwise the spec as it is. */
  specialize?(spec: Spec): Spec;
  /** The same for a plan that is flushed once, at the end of its input, and is never checkpointed. */
  forSingleFlush?(spec: Spec, node: Node): Spec;
  /** The nodes whose rows it takes, if it does the work of more nodes than its own. */
  inputs?(node: Node): readonly Plan[];
  readonly variants: Readonly<Record<Spec["variant"], Traits>>;
  /** This is part of the format on disk: for a spec that may be stored, the answer changes only with a migration. */
  state(spec: Spec): State;
  /** One for each input. */
  distribution(spec: Spec): readonly Distribution[];
}

export function defineOperator<Node extends Plan, Spec extends OperatorSpec, State extends StateSchemas>(
  definition: OperatorDefinition<Node, Spec, State>,
): OperatorDefinition<Node, Spec, State> {
  return definition;
}

/** What an operator does, as plain data. */
export interface OperatorSpec {
  readonly kind: Plan["kind"];
  readonly variant: string;
  /** Set if it keeps closed state for late rows, and frees that once it is large. There is one for each input. */
  readonly forgets?: readonly ForgettingHorizon[];
}

/** When a row's state would close if no row were late. */
export interface ForgettingHorizon extends Horizon {
  /** Set where a delete corrects nothing, and so needs no state. */
  readonly ignoresDeletes?: boolean;
}

export function forgetsPast(column: number): ForgettingHorizon {
  return { column, delayMs: -1, local: false };
}

/** A node whose input is described rather than held. */
export type Unary<Node extends Plan> = Omit<Node, "input"> & { readonly input: Input };

/** What an operator may assume of the rows that it is given. */
export interface Input {
  /** Their names are those by which an error calls them. */
  readonly fields: readonly Field[];
  readonly appendOnly: boolean;
  /** Whether it brings no delete in a step whose sources bring none. */
  readonly passesInserts: boolean;
}

export function inputFrom(plan: Plan): Input {
  const appendOnly = isAppendOnly(plan);
  return { fields: namedFields(plan), appendOnly, passesInserts: appendOnly || passesInsertsOn(plan) };
}

export function typesAt({ fields }: Pick<Input, "fields">, columns: readonly number[]): SqlType[] {
  return columns.map((column) => fields[column].type);
}

/** What the dataflow must know in order to schedule a variant. */
export interface Traits {
  /** It holds its output until the flush, and the watermark must not overtake those rows. */
  readonly emitsAtFlush?: boolean;
  readonly freesAtWatermark?: boolean;
  /** It can make its whole output again from its state. */
  readonly canReplay?: boolean;
  /** The input that it needs whole before it can emit, which a first load therefore reads first. */
  readonly buildInput?: number;
}

/** A keyed table of typed rows. A row also has a count, and with a TTL the time at which it was last touched. */
export interface StateSchema {
  readonly types: readonly SqlType[];
  /** The columns that identify a row. By default, all do. */
  readonly key?: readonly number[];
  /** Whether -0.0 and 0.0 are different keys. */
  readonly signedZeros?: boolean;
  readonly ttlMs?: number;
  /**
   * The columns that hold the key by which the operator's input is hashed, in that key's order. If it is empty, every shard
   * may have every row. An operator runs in shards only if all its tables have this.
   */
  readonly shardKey?: readonly number[];
}

/** By the table's name. */
export type StateSchemas = Readonly<Partial<Record<string, StateSchema>>>;

/** A few named numbers. */
export const REGISTERS: StateSchema = { types: [STRING, DOUBLE], key: [0] };

/** Whole rows that come back exactly as they were, each with its multiplicity. */
export function bagOf(types: readonly SqlType[]): StateSchema {
  return { types, signedZeros: true };
}

/** A list of rows for each key. A head has the key, columns for its owner, and as its count the length of its list. */
export function listsOf(
  types: readonly SqlType[],
  key: readonly number[],
  headTypes: readonly SqlType[],
): { readonly heads: StateSchema; readonly entries: StateSchema } {
  return {
    heads: {
      types: [...key.map((column) => types[column]), ...headTypes],
      key: [...key.keys()],
      shardKey: [...key.keys()],
    },
    // The last column is the row's position in its list.
    entries: { types: [...types, BIGINT], key: [...key, types.length], shardKey: key },
  };
}

/** An entry has its key only once, and must come back as it was, though a key turns -0.0 into 0.0. */
export function canKeyLists(types: readonly SqlType[], key: readonly number[]): boolean {
  return new Set(key).size === key.length && !key.some((column) => isFloating(types[column]));
}

/** The same tables, all of which begin with the shard key. */
export function startingWithKey<Tables extends StateSchemas>(key: readonly number[], tables: Tables): Tables {
  const keyed = Object.entries(tables).map(([name, schema]) => [name, { ...schema, shardKey: [...key.keys()] }]);
  return Object.fromEntries(keyed);
}

/** How the rows of an input must be spread if the operator runs in several shards. */
export type Distribution =
  /** Each row may stay in the shard that made it. */
  | { readonly kind: "any" }
  /** Rows that agree in these columns go to one shard, in their order. The two sides of a join hash alike. */
  | { readonly kind: "hash"; readonly columns: readonly number[] }
  | { readonly kind: "single" }
  /** Every shard gets every row. */
  | { readonly kind: "broadcast" };

export const ANY: Distribution = { kind: "any" };
export const SINGLE: Distribution = { kind: "single" };
export const BROADCAST: Distribution = { kind: "broadcast" };

/** With no columns, all rows agree. */
export function hashedBy(columns: readonly number[]): Distribution {
  return columns.length > 0 ? { kind: "hash", columns } : SINGLE;
}
