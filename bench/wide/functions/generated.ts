/** A call of each function in the registries. One that `written.ts` lacks is made up from its type rule. */
import { UserError } from "../../../core/errors.ts";
import { allAggregates } from "../../../core/functions/aggregates/registry.ts";
import { allFunctions } from "../../../core/functions/calls/registry.ts";
import type { ScalarFunction } from "../../../core/functions/definition.ts";
import { bindExpression, emptyClause } from "../../../core/plan/bind/expressions.ts";
import { newEnvironment } from "../../../core/plan/bind/query.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import { columnRef, type Expr } from "../../../core/types/expression.ts";
import type { Setting } from "../../workload.ts";
import { COLUMNS } from "./input.ts";
import { type Call, query } from "./trial.ts";
import { WRITTEN } from "./written.ts";

type Argument = readonly [name: string, expr: Expr];

const MOST_ARGUMENTS = 4;
/** The first columns have one type each. */
const TYPED_COLUMNS = 7;

function* tuples(choices: readonly Argument[], length: number): Iterable<Argument[]> {
  if (length === 0) yield [];
  else for (const first of choices) for (const rest of tuples(choices, length - 1)) yield [first, ...rest];
}

function accepts(definition: ScalarFunction, args: readonly Argument[]): boolean {
  try {
    return definition.signature(args.map(([, expr]) => expr)) !== undefined;
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

/** With the fewest columns that it takes, but at least one if it takes any. */
function scalarCall(definition: ScalarFunction, choices: readonly Argument[]): string {
  for (let length = 1; length <= MOST_ARGUMENTS; length++) {
    for (const args of tuples(choices, length)) {
      if (accepts(definition, args)) return `${definition.name}(${args.map(([name]) => name).join(", ")})`;
    }
  }
  return definition.usage.includes("(") ? `${definition.name}()` : definition.name;
}

function madeUpCalls(): (readonly [name: string, make: () => string])[] {
  const clause = emptyClause("SELECT", newEnvironment({ timeZone: "UTC" } as Parameters<typeof newEnvironment>[0]));
  const choices = Object.entries(COLUMNS)
    .slice(0, TYPED_COLUMNS)
    .map(
      ([name, [type]], index): Argument => [
        name,
        columnRef(index, bindExpression(parseExpression(`CAST(NULL AS ${type})`), clause).type),
      ],
    );
  return [
    ...allFunctions().map((definition) => [definition.name, () => scalarCall(definition, choices)] as const),
    ...allAggregates().map(
      ({ name, kind }) =>
        [
          name,
          () => (kind === "window" ? `${name}() OVER (PARTITION BY k ORDER BY id)` : `${name}(x) GROUP BY k`),
        ] as const,
    ),
  ];
}

/** A made-up call is its own peer if DuckDB takes it, and must then give the same values. */
export async function* everyCall({ duckDb }: Setting, table: string): AsyncIterable<readonly [string, Call]> {
  for (const [name, make] of madeUpCalls()) {
    const written = WRITTEN[name];
    if (written) {
      const calls = [written].flat();
      for (const call of calls) yield [calls.length > 1 ? call.own : name, call];
      continue;
    }
    const own = make();
    const hasPeer = await duckDb.run(`DESCRIBE ${query(own, table)}`).then(
      () => true,
      () => false,
    );
    yield [name, { own, peer: hasPeer ? own : undefined }];
  }
}
