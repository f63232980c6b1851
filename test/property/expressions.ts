/**
 * Random scalar expressions that never fail. A scope is `{columns, subquery?}`: the columns in sight, and where a
 * subquery is allowed, the function that makes one. A column is two-dialect text with a `type`.
 */
import { either, flinkOnly, sql } from "./dialects.ts";
import { isNumeric, isOrdered, literalOf, TYPES } from "./types.ts";

export const COMPARISONS = ["=", "<>", "<", "<=", ">", ">="];
const COMMON_TYPES = ["int", "int", "int", "string", "string", ...Object.keys(TYPES)];

export const typed = (type, text) => ({ ...text, type });

/** Mostly the type of a column in sight, so that expressions read their rows. */
export function someType(random, scope, accepts = () => true) {
  const seen = scope.columns.map(({ type }) => type).filter(accepts);
  return random.pick(seen.length > 0 && random.chance(0.85) ? seen : COMMON_TYPES.filter(accepts));
}

export function expression(random, scope, type, depth = 1) {
  const operand = (own = type) => expression(random, scope, own, depth - 1);
  const columns = scope.columns.filter((column) => column.type === type);
  if (depth <= 0 || (columns.length > 0 && random.chance(0.55))) {
    if (columns.length > 0 && random.chance(0.92)) return random.pick(columns);
    return typed(type, literalOf(type, random.chance(0.1) ? null : random.pick(TYPES[type].values)));
  }
  if (type === "boolean") return predicate(random, scope, depth - 1);
  if (scope.subquery && isOrdered(type) && random.chance(0.3)) return typed(type, scope.subquery.scalar(type));
  const forms = [
    () => sql`COALESCE(${operand()}, ${operand()})`,
    () => sql`CASE WHEN ${predicate(random, scope, depth - 1)} THEN ${operand()} ELSE ${operand()} END`,
    () => sql`CASE WHEN ${predicate(random, scope, depth - 1)} THEN ${operand()} END`,
    ...(isOrdered(type) ? [() => sql`NULLIF(${operand()}, ${operand()})`] : []),
    ...functionsOf(operand)[type],
  ];
  return typed(type, random.pick(forms)());
}

function functionsOf(of) {
  const divided = (a, b) => either(sql`${a} / ${b}`, sql`${a} // ${b}`);
  const guardedDivision = (divisor) => sql`CASE WHEN ${divisor} <> 0 THEN ${divided(of(), divisor)} END`;
  const signed = [() => sql`(${of()} + ${of()})`, () => sql`(${of()} - ${of()})`, () => sql`ABS(${of()})`];
  return {
    int: [
      ...signed,
      () => sql`(${of()} * 2)`,
      () => sql`MOD(${of()}, 2)`,
      () => sql`(${divided(of(), sql`NULLIF(${of()}, 0)`)})`,
      () => guardedDivision(of()),
      () => sql`CAST(CHAR_LENGTH(${of("string")}) AS INT)`,
      () => sql`CAST(${either("CARDINALITY", "len")}(${of("array")}) AS INT)`,
      () => sql`(${of("array")})[2]`,
    ],
    bigint: [...signed, () => sql`CAST(${of("int")} AS BIGINT)`, () => sql`EXTRACT(DAY FROM ${of("date")})`],
    decimal: [...signed, () => sql`(${of()} * 3)`, () => sql`CAST(${of("int")} AS DECIMAL(10, 2))`],
    wide: [...signed, () => sql`CAST(${of("decimal")} AS DECIMAL(28, 6))`],
    double: [...signed, () => sql`FLOOR(${of()})`, () => sql`CAST(${of("int")} AS DOUBLE)`],
    string: [
      () => sql`(${of()} || ${of()})`,
      () => sql`LOWER(${of()})`,
      () => sql`SUBSTRING(${of()} FROM 1 FOR 2)`,
      () => sql`CAST(${of("int")} AS ${TYPES.string.name})`,
      () => flinkOnly(sql`REGEXP_REPLACE(${of()}, 'o+', '0')`),
    ],
    date: [() => sql`CAST(${of("timestamp")} AS DATE)`],
    timestamp: [() => sql`(${of()} + INTERVAL '5' SECOND)`, () => sql`CAST(${of("date")} AS ${TYPES.timestamp.name})`],
    nanos: [],
    array: [() => sql`ARRAY[${of("int")}, ${of("int")}]`],
  };
}

export function predicate(random, scope, depth = 1) {
  const inner = () => predicate(random, scope, depth - 1);
  if (scope.subquery && random.chance(0.35)) return typed("boolean", scope.subquery.predicate());
  if (depth > 0 && random.chance(0.35)) {
    const forms = [
      () => sql`(${inner()} AND ${inner()})`,
      () => sql`(${inner()} OR ${inner()})`,
      () => sql`(${inner()} OR ${inner()})`,
      () => sql`(NOT ${inner()})`,
      () => sql`(${inner()} IS NOT ${random.pick(["TRUE", "FALSE"])})`,
    ];
    return typed("boolean", random.pick(forms)());
  }
  const type = someType(random, scope, isOrdered);
  const operand = () => expression(random, scope, type, depth);
  const constant = () => literalOf(type, random.chance(0.05) ? null : random.pick(TYPES[type].values));
  const not = random.pick(["", "NOT "]);
  const forms = [
    () => sql`${operand()} ${random.pick(COMPARISONS)} ${constant()}`,
    () => sql`${operand()} ${random.pick(COMPARISONS.slice(1))} ${constant()}`,
    () => sql`${operand()} ${random.pick(COMPARISONS)} ${operand()}`,
    () => sql`${operand()} IS ${not}NULL`,
    () => sql`${operand()} IS NOT NULL`,
    () => sql`${operand()} IS DISTINCT FROM ${constant()}`,
    () => sql`${operand()} ${not}IN (${[constant(), constant(), constant()]})`,
    () => sql`${operand()} ${not}BETWEEN ${constant()} AND ${operand()}`,
    ...(type === "string" ? [() => sql`${operand()} ${not}LIKE 'a%'`] : []),
  ];
  return typed("boolean", sql`(${random.pick(forms)()})`);
}

/** A comparison of one side's value with the other's, sometimes across numeric types. */
export function relating(random, left, right, operators) {
  const shared = (type) => isOrdered(type) && right.some((column) => column.type === type);
  const types = left.map(({ type }) => type).filter(shared);
  const type = types.length > 0 ? random.pick(types) : "int";
  const otherType = isNumeric(type) && type !== "wide" && random.chance(0.1) ? random.pick(["int", "bigint"]) : type;
  const side = (columns, own) => expression(random, { columns }, own, random.chance(0.25) ? 1 : 0);
  return sql`(${side(left, type)} ${random.pick(operators)} ${side(right, otherType)})`;
}

/** Flink sorts NULL below every value, and DuckDB has to be told. */
export function sortKey(random, key) {
  const [direction, nulls] = [random.pick(["ASC", "DESC"]), random.pick([null, "FIRST", "LAST"])];
  const explicit = sql`${key} ${direction} NULLS ${nulls ?? (direction === "ASC" ? "FIRST" : "LAST")}`;
  return nulls ? explicit : either(sql`${key} ${direction}`, explicit);
}
