/** The functions of many rows: their documentation, their type rules, and how each lowers to a plan's primitives. */

import { UserError } from "../../errors.ts";
import { type Expr, literal } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import {
  arrayOf,
  DOUBLE,
  INT,
  isInteger,
  isNested,
  isNumeric,
  isString,
  multisetOf,
  NULL_TYPE,
  type SqlType,
  STRING,
  varchar,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { call, castTo } from "../calls/call.ts";
import type { VarianceName } from "../operators/exact-moments.ts";
import type { AggregateName } from "./call.ts";
import { average, count, orZero, sum, variance } from "./sums.ts";

export interface PrimitiveOptions {
  /** Its value over no rows. With none it is NULL then, and also when every value is NULL. */
  readonly empty?: Value;
  readonly distinct?: boolean;
  readonly keepNulls?: boolean;
  readonly separator?: string;
  readonly fractions?: readonly number[];
  /** The order in which it must see its values, if that matters. */
  readonly order?: "arrival";
}

/** One written call, as the function that lowers it sees it. */
export interface AggregateUse {
  readonly distinct: boolean;
  /** RESPECT or IGNORE NULLS, or NULL or ABSENT ON NULL. */
  readonly nulls: "respect" | "ignore" | null;
  readonly lossyValues: LossyValues;
  /** Whether it is in a subquery whose condition reads the outer query. */
  readonly isCorrelated: boolean;
  /** Adds a primitive, under the call's own DISTINCT and FILTER, and returns its result. */
  primitive(name: AggregateName, args: readonly Expr[], type: SqlType, options?: PrimitiveOptions): Expr;
}

interface Described {
  readonly name: string;
  readonly aliases?: readonly string[];
  readonly usage: string;
  readonly summary: string;
}

export interface AggregateFunction extends Described {
  readonly kind: "aggregate";
  /** The call's value; undefined if the arguments do not fit. COUNT(*) has none. */
  lower(args: readonly Expr[], use: AggregateUse): Expr | undefined;
}

/** A function that needs OVER, or one that describes its group. The binder knows each by name. */
interface ContextFunction extends Described {
  readonly kind: "window" | "group";
}

/** The length is only declared, as is that of LISTAGG: no result is cut to it. */
const JSON_TEXT = varchar(2000);
const NULL = literal(null, NULL_TYPE);
const integer = (value: number): Expr => literal(value, INT);

function unary(
  name: string,
  summary: string,
  accepts: (type: SqlType) => boolean,
  lower: (value: Expr, use: AggregateUse) => Expr,
): AggregateFunction {
  return {
    kind: "aggregate",
    name,
    usage: `${name}([DISTINCT] ${accepts === isNumeric ? "number" : "value"})`,
    summary,
    lower: (args, use) => (args.length === 1 && accepts(args[0].type) ? lower(args[0], use) : undefined),
  };
}

const isTyped = (type: SqlType): boolean => type.kind !== "NULL";
const isOrdered = (type: SqlType): boolean => isTyped(type) && !isNested(type);

function spread(name: VarianceName, summary: string): AggregateFunction {
  return unary(name, summary, isNumeric, (value, use) => variance(name, value, use));
}

function percentile(
  [value, written, frequency = integer(1), ...extra]: readonly Expr[],
  use: AggregateUse,
): Expr | undefined {
  if (!written || !isNumeric(value.type) || !isInteger(frequency.type) || extra.length > 0) return undefined;
  const isList = written.kind === "call" && written.name === "ARRAY";
  const fractions = (isList ? written.args : [written]).map(fractionOf);
  const counted = call("CASE", [call(">", [frequency, integer(0)]), castTo(frequency, DOUBLE), NULL]);
  const results = use.primitive("PERCENTILE", [castTo(value, DOUBLE), counted], arrayOf(DOUBLE), { fractions });
  return isList ? results : call("ITEM", [results, integer(1)]);
}

function fractionOf(written: Expr): number {
  const fraction = castTo(written, DOUBLE);
  const value = fraction.kind === "literal" ? fraction.value : null;
  if (typeof value === "number" && value >= 0 && value <= 1) return value;
  throw new UserError("The percentage of PERCENTILE must be a literal from 0 to 1.");
}

function listAggregate([value, separator, ...extra]: readonly Expr[], use: AggregateUse): Expr | undefined {
  if (!value || !isString(value.type) || extra.length > 0) return undefined;
  const text = separator ? separator.kind === "literal" && separator.value : ",";
  if (typeof text !== "string") throw new UserError("The separator of LISTAGG must be a string literal.");
  return use.primitive("LISTAGG", [castTo(value, STRING)], value.type, { separator: text, order: "arrival" });
}

function edgeValue(name: "FIRST_VALUE" | "LAST_VALUE", summary: string): AggregateFunction {
  return unary(name, summary, isTyped, (value, use) =>
    use.primitive(name, [value], value.type, { keepNulls: use.nulls === "respect", order: "arrival" }),
  );
}

const AGGREGATES: readonly AggregateFunction[] = [
  {
    kind: "aggregate",
    name: "COUNT",
    usage: "COUNT(*) or COUNT([DISTINCT] value, …)",
    summary: "The number of rows, or of those in which no value is NULL.",
    lower: (args, use) => count(args, use),
  },
  unary("APPROX_COUNT_DISTINCT", "The number of distinct values, which is exact here.", isTyped, (value, use) =>
    count([value], use, true),
  ),
  unary("SUM", "The sum. That of integers has their type, and that of a DECIMAL has 38 digits.", isNumeric, sum),
  {
    ...unary("SUM0", "As SUM, but 0 when there are no values.", isNumeric, (value, use) => orZero(sum(value, use))),
    aliases: ["$SUM0"],
  },
  unary("AVG", "The mean. That of integers is truncated to an integer.", isNumeric, average),
  unary("MIN", "The least value.", isOrdered, (value, use) => use.primitive("MIN", [value], value.type)),
  unary("MAX", "The greatest value.", isOrdered, (value, use) => use.primitive("MAX", [value], value.type)),
  spread("VAR_POP", "The variance of a population."),
  { ...spread("VAR_SAMP", "The variance of a sample."), aliases: ["VARIANCE"] },
  spread("STDDEV_POP", "The standard deviation of a population."),
  { ...spread("STDDEV_SAMP", "The standard deviation of a sample."), aliases: ["STDDEV"] },
  {
    kind: "aggregate",
    name: "PERCENTILE",
    usage: "PERCENTILE(number, fraction or ARRAY[fraction, …][, frequency])",
    summary: "The exact percentile, interpolated between the two nearest values. A value counts `frequency` times.",
    lower: percentile,
  },
  unary("SINGLE_VALUE", "The value of the only row. A second row is an error.", isTyped, (value, use) =>
    use.primitive("SINGLE_VALUE", [value], value.type),
  ),
  edgeValue("FIRST_VALUE", "The earliest value that is not NULL, unless RESPECT NULLS is written."),
  edgeValue("LAST_VALUE", "The latest value that is not NULL, unless RESPECT NULLS is written."),
  {
    kind: "aggregate",
    name: "LISTAGG",
    usage: "LISTAGG([DISTINCT] string[, separator])",
    summary: "The strings joined in order of arrival, with commas by default.",
    lower: listAggregate,
  },
  unary(
    "ARRAY_AGG",
    "The values in order of arrival, with NULLs unless IGNORE NULLS is written.",
    isTyped,
    (value, use) =>
      use.primitive("ARRAY_AGG", [value], arrayOf(value.type), { keepNulls: use.nulls !== "ignore", order: "arrival" }),
  ),
  unary("COLLECT", "A MULTISET of the values that are not NULL.", isTyped, (value, use) =>
    use.primitive("COLLECT", [value], multisetOf(value.type), { empty: [] }),
  ),
  {
    ...unary("JSON_ARRAYAGG", "A JSON array of the values, in order of arrival.", isTyped, (value, use) => {
      const options = { empty: "[]", keepNulls: use.nulls === "respect", order: "arrival" } as const;
      return use.primitive("JSON_ARRAYAGG", [call("JSON_STRING", [value])], JSON_TEXT, options);
    }),
    usage: "JSON_ARRAYAGG(value [{NULL | ABSENT} ON NULL])",
  },
  {
    kind: "aggregate",
    name: "JSON_OBJECTAGG",
    usage: "JSON_OBJECTAGG([KEY] string VALUE value [{NULL | ABSENT} ON NULL])",
    summary: "A JSON object with a member for each row.",
    lower(args, use) {
      if (args.length !== 2 || !isString(args[0].type)) return undefined;
      const members = [castTo(args[0], STRING), call("JSON_STRING", [args[1]])];
      return use.primitive("JSON_OBJECTAGG", members, JSON_TEXT, { empty: "{}", keepNulls: use.nulls !== "ignore" });
    },
  },
];

function described(kind: ContextFunction["kind"], name: string, args: string, summary: string): ContextFunction {
  return { kind, name, usage: `${name}(${args})${kind === "window" ? " OVER (…)" : ""}`, summary };
}

const GROUP_WINDOWS = { TUMBLE: "time, size", HOP: "time, slide, size", SESSION: "time, gap" };

const CONTEXT_FUNCTIONS: readonly ContextFunction[] = [
  described("window", "ROW_NUMBER", "", "The row's position in its partition, from 1."),
  described("window", "RANK", "", "The position of the first row that ties with this one."),
  described("window", "DENSE_RANK", "", "As RANK, with no gaps after ties."),
  described("window", "PERCENT_RANK", "", "(RANK − 1) / (rows in the partition − 1)."),
  described("window", "CUME_DIST", "", "The share of the partition's rows up to the last that ties with this one."),
  described("window", "NTILE", "n", "Which of n nearly equal buckets the row falls in, from 1."),
  described("window", "LAG", "value[, distance[, default]]", "The value in an earlier row."),
  described("window", "LEAD", "value[, distance[, default]]", "The value in a later row."),
  {
    ...described("group", "GROUPING", "key, …", "A bit for each key, set if this grouping set leaves the key out."),
    aliases: ["GROUPING_ID"],
  },
  described("group", "GROUP_ID", "", "Tells apart the repetitions of one grouping set, from 0."),
  ...Object.entries(GROUP_WINDOWS).flatMap(([window, args]) => [
    described("group", `${window}_START`, args, `The start of the window of GROUP BY ${window}.`),
    described("group", `${window}_END`, args, "Its end, which it does not include."),
    described("group", `${window}_ROWTIME`, args, "Its last millisecond, as an event time."),
    described("group", `${window}_PROCTIME`, args, "The processing time."),
  ]),
];

export function allAggregates(): readonly (AggregateFunction | ContextFunction)[] {
  return [...AGGREGATES, ...CONTEXT_FUNCTIONS];
}

const BY_NAME = new Map(
  allAggregates().flatMap((entry) => [entry.name, ...(entry.aliases ?? [])].map((name) => [name, entry] as const)),
);

export function findAggregate(name: string): AggregateFunction | ContextFunction | undefined {
  return BY_NAME.get(name);
}
