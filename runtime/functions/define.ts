/** What a user writes to add a scalar function. This file imports no code, so a module of functions loads at once. */
import type { Cell } from "../results/cells.ts";

/** The value of a SQL type, as results show it. */
export type CellOf<Type extends string> = string extends Type
  ? Cell
  : Uppercase<Type> extends `${"ARRAY" | "MAP" | "MULTISET" | "ROW"}${string}` | `${string} ARRAY`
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

export interface UserFunction<
  Parameters extends readonly string[] = readonly string[],
  Returns extends string = string,
  TakesNulls extends boolean = boolean,
> {
  /** SQL types, such as `STRING` or `DECIMAL(10, 2)`. */
  readonly parameters: Parameters;
  readonly returns: Returns;
  /** Otherwise a NULL argument gives NULL, with no call. */
  readonly takesNulls?: TakesNulls;
  /** Say false if equal arguments can give different results. Each result is then stored with its row. */
  readonly deterministic?: boolean;
  /** Change it when the results change. A table that an older version built then waits to be rebuilt. */
  readonly version?: string | number;
  /** For DESCRIBE FUNCTION. */
  readonly summary?: string;
  evaluate(
    ...args: { -readonly [At in keyof Parameters]: CellOf<Parameters[At]> | (true extends TakesNulls ? null : never) }
  ): Returned<Returns>;
}

/** Gives `evaluate` the TypeScript types that match the SQL ones. */
export function defineFunction<
  const Parameters extends readonly string[],
  const Returns extends string,
  const TakesNulls extends boolean = false,
>(definition: UserFunction<Parameters, Returns, TakesNulls>): UserFunction {
  return definition as unknown as UserFunction;
}
