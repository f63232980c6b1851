import { expect, test } from "bun:test";
import { UserError } from "../../../core/errors.ts";
import { call, castTo } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { isListed } from "../../../core/plan/duckdb/scalar-sql.ts";
import { literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import { seeded } from "../../support/random.ts";
import { DOMAINS, FIELDS, randomTable, rowsBothWays } from "./both-ways.ts";

const watermark = literal(null, t.timestampLtz(3));
const scan = build.scan({ id: "t", name: "t", columns: FIELDS, changes: "append", key: [], stored: true, watermark });
/** The table's rows, from a node that DuckDB runs. */
const input = build.join(scan, build.values([], [[]]), { type: "semi", keys: [], condition: null });

const ARITIES = {
  ...Object.fromEntries(["NOT", "IS NULL", "IS NOT NULL", "CAST"].map((name) => [name, 1])),
  ...Object.fromEntries(["IS TRUE", "IS NOT TRUE", "IS FALSE", "IS NOT FALSE"].map((name) => [name, 1])),
  ...Object.fromEntries(["=", "<>", "<", "<=", ">", ">=", "+", "-", "*"].map((name) => [name, 2])),
  ...Object.fromEntries(["IS DISTINCT FROM", "IS NOT DISTINCT FROM", "AND", "OR"].map((name) => [name, 2])),
  ...Object.fromEntries(["IN", "COALESCE", "CASE"].map((name) => [name, 3])),
};
const CAST_TYPES = [...FIELDS.map((field) => field.type), t.decimal(18, 4), t.decimal(30, 10), t.timestamp(6)];

/** Calls that type-check and are listed. Each may be an argument of a later one. */
function listedCalls(pick, name, operands, count) {
  const calls = [];
  for (let attempt = 0; attempt < 3000 && calls.length < count; attempt++) {
    const first = pick(operands);
    const alike = operands.filter((operand) => operand.type.kind === first.type.kind);
    const args = [first, pick(pick([alike, operands])), pick(alike)].slice(0, ARITIES[name]);
    if (name === "CASE") args.splice(0, 2, pick(operands.filter(({ type }) => type.kind === "BOOLEAN")), first);
    try {
      const expr = name === "CAST" ? castTo(first, pick(CAST_TYPES)) : call(name, args);
      if (expr.kind === "call" && isListed(expr)) calls.push(expr);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
    }
  }
  return calls;
}

test("DuckDB gives the evaluator's value for all on the short list", async () => {
  const { pick } = seeded(1);
  const tables = { t: randomTable(pick, 100) };
  const operands = [
    ...[1, 2, 3, 4].flatMap(() => build.columnsOf(input)),
    ...Object.values(DOMAINS).flatMap(([type, values]) => [
      literal(pick([...values, null]), type),
      literal(pick(values), type),
    ]),
    ...[-1500, 86_400_000].map((ms) => literal(ms, t.INTERVAL_DAY_TIME)),
  ];
  for (const name of Object.keys(ARITIES)) {
    const calls = listedCalls(pick, name, operands, 40);
    expect(calls).toHaveLength(40);
    operands.push(...calls.slice(0, 2));
    const projection = build.extend(input, calls);
    const filters = calls
      .filter(({ type }) => type.kind === "BOOLEAN")
      .slice(0, 2)
      .map((term) => build.filter(input, term));
    for (const plan of [projection, ...filters]) {
      expect(placementOf(plan)(plan)).toBe("DuckDB");
      const { duckDb, dataflow } = await rowsBothWays(plan, tables);
      expect({ name, rows: duckDb }).toEqual({ name, rows: dataflow });
    }
  }
}, 60_000);
