import { dirname } from "node:path";
import { messageOf, type TestReport, testFiles, UserError } from "../../../runtime/engine.ts";
import { errorBody } from "../../results/error-body.ts";
import { junitXml } from "../output/junit.ts";
import { stopSignal } from "../terminal/signals.ts";
import { print, printable, printableLines, report, snippetLines } from "../terminal/terminal.ts";
import { loadPlugins } from "./plugins.ts";
import { isTestFile, readScripts, scriptsAt } from "./script-file.ts";
import { type VariableFlags, variablesOf } from "./variables.ts";

export interface TestFlags extends VariableFlags {
  readonly only?: string;
  readonly junit?: string;
  readonly set?: Readonly<Record<string, string>>;
  readonly limit?: Readonly<Record<string, string>>;
  readonly plugins?: string;
}

export async function test(paths: readonly string[], flags: TestFlags): Promise<void> {
  const { only = "", junit } = flags;
  const named = scriptsAt(paths);
  const chosen = named.filter((name) => isTestFile(name) && name.includes(only));
  const tests = await readScripts(chosen);
  // A test that is named alone is for the files beside it.
  const others = await readScripts(
    (named.every(isTestFile) ? scriptsAt(chosen.map(dirname)) : named).filter((name) => !isTestFile(name)),
  );
  if (tests.length === 0)
    throw new UserError(`There is no *.test.sql file${only && ` with '${only}' in its name`} in ${paths.join(", ")}.`);
  const { functions, enricher } = await loadPlugins(flags.plugins);
  const engine = { functions, enricher, settings: flags.set, limits: flags.limit };
  const options = { variables: await variablesOf(flags), signal: stopSignal() };

  const reports: TestReport[] = [];
  for await (const result of testFiles(engine, others, tests, options)) {
    for (const warning of result.warnings) report("warning", `${result.file}: ${warning}`);
    await print(describe(result, reports));
    reports.push(result);
  }
  if (junit !== undefined) await save(junit, junitXml(reports, problemText));
  const failed = reports.filter(hasFailed).length;
  const assertions = reports.flatMap((one) => one.assertions);
  const passed = assertions.filter(({ failure }) => !failure).length;
  await print(
    `${passed} of ${counted(assertions.length, "assertion")} passed, in ${counted(reports.length, "file")}.\n`,
  );
  if (failed > 0) throw new UserError(`${counted(failed, "test file")} failed.`);
}

function hasFailed({ error, assertions }: TestReport): boolean {
  return error !== undefined || assertions.some(({ failure }) => failure);
}

/** A mistake in the files under test stops each test alike, and is told once. */
function describe(result: TestReport, earlier: readonly TestReport[]): string {
  const { file, assertions, error, durationMs } = result;
  const facts = `${counted(assertions.length, "assertion")}, ${Math.round(durationMs)} ms`;
  const isTold = error && earlier.some((one) => one.error && problemText(one.error) === problemText(error));
  const problems = [...assertions.flatMap(({ failure }) => failure ?? []), ...(error && !isTold ? [error] : [])];
  const heading = `${hasFailed(result) ? "FAIL" : "ok  "}  ${printable(file)} (${isTold ? "the same error" : facts})`;
  return `${[heading, ...problems.map(problemText)].join("\n")}\n`;
}

/** It starts as a compiler's message does, which editors and CI systems turn into a link. */
function problemText(error: UserError): string {
  const body = errorBody(error);
  if (body.statement === undefined) return printableLines(body.message);
  const snippet = error.condition === "assertion" ? "" : `\n${snippetLines(body.snippet)}`;
  return printableLines(`${body.file}:${body.line}:${body.column}: ${body.message}${snippet}`);
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

async function save(path: string, text: string): Promise<void> {
  await Bun.write(path, text).catch((error) => {
    throw new UserError(`Cannot write ${path}: ${messageOf(error)}`);
  });
}
