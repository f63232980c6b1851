import type { Call, Expr, UserCall } from "../types/expression.ts";
import type { Semantics } from "../types/semantics.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Row, Value } from "../types/value.ts";

/** All that a function may know of the world outside its arguments. */
export interface FunctionContext extends Semantics {
  /** Milliseconds since 1970. It stands still for a whole batch query, and for one commit of a job. */
  nowMs(): number;
  /** Uniform in [0, 1). */
  random(): number;
  /** The watermark of the rows in hand. Only the filters and projections of a job have one. */
  watermarkMs?(): number;
  /** Absent while planning. */
  readonly userFunctions?: UserCode;
}

export interface UserCode {
  compile(callee: Callee, timeZone: string): RowFunction;
  compileAggregate(callee: Callee, timeZone: string): UserAggregate;
}

/** What a plan holds of a user's function. */
export interface Callee {
  readonly name: string;
  readonly user: UserCall;
}

/** Only the user's code knows what a state is. Each step returns the state that follows, and may have changed the old one. */
export interface UserAggregate {
  create(): unknown;
  add(state: unknown, args: Row): unknown;
  /** Undoes an `add` of the same arguments. */
  readonly retract?: (state: unknown, args: Row) => unknown;
  result(state: unknown): Value;
  save(state: unknown): Uint8Array;
  restore(saved: Uint8Array): unknown;
}

export interface Signature {
  /** Unless the function `takesNulls`, it becomes nullable as well when any argument is. */
  readonly returns: SqlType;
  /** What each argument is cast to, apart from its nullability. Omitted: the arguments stay as they are. */
  readonly parameters?: readonly SqlType[];
}

export type Volatility = "clock" | "random";

/**
 * Arguments are evaluated up to the first that is FALSE, TRUE or not NULL. Or they are pairs of a condition and a
 * result, as in CASE.
 */
export type ShortCircuit = "atFalse" | "atTrue" | "atValue" | "byCondition";

export type RowFunction = (...args: Value[]) => Value;

/** How a function of any kind is named and documented. */
export interface Documented<Name extends string = string> {
  /** Upper case. Operators go by their SQL spelling, such as `+` and `IS NOT NULL`. */
  readonly name: Name;
  readonly aliases?: readonly string[];
  /** How a call is written, for error messages and the reference. */
  readonly usage: string;
  readonly summary: string;
}

export function namesOf(entries: readonly Documented[]): string[] {
  return [...byName(entries).keys()];
}

/** Indexes functions by their names and their aliases. */
export function byName<T extends Documented>(entries: readonly T[]): ReadonlyMap<string, T> {
  return new Map(entries.flatMap((entry) => [entry.name, ...(entry.aliases ?? [])].map((name) => [name, entry])));
}

/** One scalar function or operator: its documentation, its type rule and its meaning. */
export interface ScalarFunction<Name extends string = string> extends Documented<Name> {
  /** The type rule: undefined if the arguments do not fit. It may throw a UserError that says more. */
  signature(args: readonly Expr[]): Signature | undefined;
  /** Prepares a call once, for instance by compiling a literal pattern. A row that fails throws a UserError. */
  compile(call: Call, context: FunctionContext): RowFunction;
  /** Set if its primitive is its only implementation. The row function then only words the errors of declined rows. */
  readonly isKernelOnly?: boolean;
  /** Otherwise a NULL argument gives NULL, and the row function never sees one. */
  readonly takesNulls?: boolean;
  /** Whether a NULL in this place gives NULL, although the function `takesNulls`. */
  passesNull?(index: number): boolean;
  /** Set if some arguments are not evaluated. Those are passed as NULL. */
  readonly shortCircuit?: ShortCircuit;
  /** Whether some row could make this call throw. The planner never moves such a call below a filter. */
  canFail?(call: Call): boolean;
  /** Whether some row could give a value that its type cannot hold. Unless losses are accepted, that is a failure too. */
  canOverflow?(call: Call): boolean;
  /** Set if equal arguments can give different results. Only a call with no arguments reads the clock. */
  readonly volatility?: Volatility;
}

export type Behaviour = Omit<ScalarFunction, "name" | "usage" | "summary" | "signature">;

/** A function that only the binder calls. Its name starts with `$`, and SQL cannot reach it. */
export type InternalFunction<Name extends `$${string}`> = Behaviour & { readonly name: Name };
