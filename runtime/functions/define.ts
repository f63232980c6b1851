/** What a user writes to add a function. This file imports no code, so a module of functions loads at once. */
import type { Cell } from "../results/cells.ts";

/** The value of a SQL type, as results show it. */
export type CellOf<Type extends string> = string extends Type
  ? Cell
  : Uppercase<Type> extends
        | `${"ARRAY" | "MAP" | "MULTISET" | "ROW" | "STRUCTURED" | "VARIANT"}${string}`
        | `${string} ARRAY`
    ? NonNullable<Cell>
    : Uppercase<Type> extends "BOOLEAN"
      ? boolean
      : Uppercase<Type> extends "BIGINT"
        ? bigint
        : Uppercase<Type> extends "TINYINT" | "SMALLINT" | "INT" | "INTEGER" | "FLOAT" | `DOUBLE${string}`
          ? number
          : string;

/** A number does for a BIGINT or a DECIMAL, and nothing for NULL. */
type Returned<Type extends string> =
  | CellOf<Type>
  | (Uppercase<Type> extends "BIGINT" | `DEC${string}` | `NUMERIC${string}` ? number : never)
  | null
  | undefined;

type Arguments<Parameters extends readonly string[], TakesNulls extends boolean> = {
  -readonly [At in keyof Parameters]: CellOf<Parameters[At]> | (true extends TakesNulls ? null : never);
};

interface Declared<Parameters extends readonly string[], TakesNulls extends boolean> {
  /** SQL types, such as `STRING` or `DECIMAL(10, 2)`. */
  readonly parameters: Parameters;
  /** Otherwise a NULL argument leads to no call: it gives NULL or no rows, and an aggregate passes over it. */
  readonly takesNulls?: TakesNulls;
  /** Change it when the results change. A table that an older version built then waits to be rebuilt. */
  readonly version?: string | number;
  /** For DESCRIBE FUNCTION. */
  readonly summary?: string;
}

export interface UserFunction<
  Parameters extends readonly string[] = readonly string[],
  Returns extends string = string,
  TakesNulls extends boolean = boolean,
> extends Declared<Parameters, TakesNulls> {
  readonly returns: Returns;
  /** Say false if equal arguments can give different results. Each result is then stored with its row. */
  readonly deterministic?: boolean;
  evaluate(...args: Arguments<Parameters, TakesNulls>): Returned<Returns>;
}

export interface UserTableFunction<
  Parameters extends readonly string[] = readonly string[],
  Columns extends Readonly<Record<string, string>> = Readonly<Record<string, string>>,
  TakesNulls extends boolean = boolean,
> extends Declared<Parameters, TakesNulls> {
  /** The SQL type of each, by its name. */
  readonly columns: Columns;
  readonly deterministic?: boolean;
  evaluate(
    ...args: Arguments<Parameters, TakesNulls>
  ): Iterable<{ [Name in keyof Columns]?: Returned<Columns[Name]> }> | null | undefined;
}

/** A state is plain data, which `structuredClone` can copy. A step returns the next one, or changes it and returns nothing. */
export interface UserAggregateFunction<
  Parameters extends readonly string[] = readonly string[],
  Returns extends string = string,
  TakesNulls extends boolean = boolean,
  State = unknown,
> extends Declared<Parameters, TakesNulls> {
  readonly returns: Returns;
  create(): State;
  // biome-ignore lint/suspicious/noConfusingVoidType: a step that changes its state has no return statement.
  add(state: State, ...args: Arguments<Parameters, TakesNulls>): State | void;
  /** Undoes an `add`. Without it, a group whose rows can change keeps them, and is computed again. */
  retract?: UserAggregateFunction<Parameters, Returns, TakesNulls, State>["add"];
  /** By default the state itself. It must not change the state. */
  result?(state: State): Returned<Returns>;
}

export type AnyUserFunction = UserFunction | UserTableFunction | UserAggregateFunction;

/** Gives `evaluate` the TypeScript types that match the SQL ones. */
export function defineFunction<
  const Parameters extends readonly string[],
  const Returns extends string,
  const TakesNulls extends boolean = false,
>(definition: UserFunction<Parameters, Returns, TakesNulls>): UserFunction {
  return definition as unknown as UserFunction;
}

export function defineTableFunction<
  const Parameters extends readonly string[],
  const Columns extends Readonly<Record<string, string>>,
  const TakesNulls extends boolean = false,
>(definition: UserTableFunction<Parameters, Columns, TakesNulls>): UserTableFunction {
  return definition as unknown as UserTableFunction;
}

export function defineAggregateFunction<
  const Parameters extends readonly string[],
  const Returns extends string,
  State,
  const TakesNulls extends boolean = false,
>(definition: UserAggregateFunction<Parameters, Returns, TakesNulls, State>): UserAggregateFunction {
  return definition as unknown as UserAggregateFunction;
}
