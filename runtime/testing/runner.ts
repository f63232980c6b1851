/**
 * `mtbin test`. Each test file gets an engine of its own, in a scratch folder:
 *
 * 1. The definitions of the other files, and those that the test begins with, are checked offline with their real options.
 * 2. They are created, with a stand-in for each table that has a connector.
 * 3. The other files' INSERT jobs and grants are started and given.
 * 4. The test runs. It goes on after an assertion that fails, and ends at any other error.
 */

import { UserError } from "../../core/errors.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { type Placed, parseFile, type SqlFile } from "../apply/declarations.ts";
import { spanAsWritten, type Variables } from "../execution/planning/variables.ts";
import type { EngineParts } from "../statements/context/context.ts";
import { buildPipeline, changesSession, checkPipeline, isDeclaration, type Pipeline } from "./pipeline.ts";
import { TestSession } from "./test-session.ts";

export interface TestOptions {
  readonly variables?: Variables;
  readonly signal: AbortSignal;
}

export interface TestEngines {
  /** It has an empty catalog, and is only for rehearsals. */
  readonly blank: EngineParts;
  /** Only a thread can be stopped if a user's code does not return, but threads take longer to start than most tests to run. */
  openScratch(runsUserCode: boolean): Promise<EngineParts & AsyncDisposable>;
}

export interface TestReport {
  readonly file: string;
  readonly assertions: AssertionReport[];
  /** What ended it early. */
  error?: UserError;
  readonly warnings: Set<string>;
  durationMs: number;
}

export interface AssertionReport {
  /** The comment on the line above it, or else its number. */
  readonly name: string;
  readonly line: number;
  readonly durationMs: number;
  readonly failure?: UserError;
}

/** `mtbin apply` refuses these, but a pipeline has them all the same. */
const BESIDE_DEFINITIONS: readonly Statement["kind"][] = [
  ...(["insert", "statementSet", "createTable", "createView", "createFunction"] as const),
  ...(["createUser", "alterUser", "grant", "revoke"] as const),
];

export async function* runTests(
  engines: TestEngines,
  files: readonly SqlFile[],
  tests: readonly SqlFile[],
  options: TestOptions,
): AsyncGenerator<TestReport> {
  const { blank } = engines;
  const { signal } = options;
  let parsing: Promise<Placed[][]> | undefined;
  // The tests that declare nothing of their own share one check.
  let shared: Promise<Pipeline> | undefined;

  const runTest = async (file: SqlFile, report: TestReport): Promise<void> => {
    parsing ??= Array.fromAsync(files, (one) => parseFile(blank, one, options));
    const [scripts, test] = [await parsing, await parseFile(blank, file, options)];
    const body = test.findIndex(({ statement }) => !isDeclaration(statement) && !changesSession(statement));
    const head = body < 0 ? test : test.slice(0, body);
    const declares = ({ statement }: Placed): boolean => isDeclaration(statement);
    const runsLater = (one: Placed): boolean => !declares(one) && BESIDE_DEFINITIONS.includes(one.statement.kind);
    const definitions = scripts.map((script) => script.filter((one) => !runsLater(one)));
    const hasOwn = head.some(declares);
    const checking = (!hasOwn && shared) || checkPipeline(blank, definitions, hasOwn ? head : [], signal);
    if (!hasOwn) shared = checking;
    const pipeline = await checking;

    const statements = [...scripts.flat(), ...test].map(({ statement }) => statement);
    await using parts = await engines.openScratch(statements.some(hasUserCode));
    await buildPipeline(parts, pipeline, statements, signal);
    for (const script of scripts.filter((one) => one.some(runsLater))) {
      const later = script.filter((one) => !declares(one));
      await new TestSession(parts, pipeline, { signal, warn() {} }).run(
        later.map(({ statement, place }) => ({ place, statement: pipeline.paths.replacedIn(statement) })),
      );
    }
    for (const { place } of file === tests[0] ? scripts.flatMap((script) => script.find(runsLater) ?? []) : []) {
      report.warnings.add(
        `mtbin apply would refuse ${place.file.name}, which has more than definitions. Keep statements such as INSERT and GRANT apart, for mtbin sql.`,
      );
    }
    for (const warning of test[0]?.place.file.warnings ?? []) report.warnings.add(warning);
    const session = new TestSession(parts, pipeline, { signal, warn: (warning) => report.warnings.add(warning) });
    const rest = test.filter((one, index) => index >= head.length || !declares(one));
    await session.run(rest, (one, run) =>
      one.statement.kind === "assert" ? recordAssertion(report, one, run) : run(),
    );
    if (report.assertions.length === 0) report.warnings.add("It has no ASSERT.");
  };

  for (const file of tests) {
    const report: TestReport = { file: file.name, assertions: [], warnings: new Set(), durationMs: 0 };
    const startedMs = performance.now();
    try {
      await runTest(file, report);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof UserError)) throw error;
      report.error = error;
    }
    yield { ...report, durationMs: performance.now() - startedMs };
  }
}

function hasUserCode(statement: Statement): boolean {
  return statement.kind === "createFunction" && statement.body.language === "TYPESCRIPT";
}

async function recordAssertion({ assertions }: TestReport, { place }: Placed, run: () => Promise<void>): Promise<void> {
  const startedMs = performance.now();
  const failure = await run().then(
    () => undefined,
    (error) => (error instanceof UserError && error.condition === "assertion" ? error : Promise.reject(error)),
  );
  const lines = place.file.written.slice(0, spanAsWritten(place.file, place.span).start).split("\n");
  const name = /^\s*--+\s*(.*\S)/.exec(lines.at(-2) ?? "")?.[1] ?? `assertion ${assertions.length + 1}`;
  assertions.push({ name, line: lines.length, durationMs: performance.now() - startedMs, failure });
}
