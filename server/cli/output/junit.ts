/** The reports of `mtbin test` as JUnit XML: a suite for each file, and a case for each assertion and for an error. */
import type { TestReport, UserError } from "../../../runtime/engine.ts";
import { printable, printableLines } from "../terminal/terminal.ts";

type Attributes = Readonly<Record<string, string | number>>;

export function junitXml(reports: readonly TestReport[], describe: (error: UserError) => string): string {
  const problem = (tag: string, error: UserError): string =>
    element(tag, { message: error.message.split("\n")[0] }, escaped(printableLines(describe(error))));
  const suites = reports.map((report) => {
    const { file, assertions, error } = report;
    const cases = assertions.map(({ name, line, durationMs, failure }) =>
      element(
        "testcase",
        { name, classname: file, file, line, time: seconds(durationMs) },
        failure && problem("failure", failure),
      ),
    );
    if (error)
      cases.push(element("testcase", { name: "runs to its end", classname: file, file }, problem("error", error)));
    return element("testsuite", { name: file, ...totalsOf([report]) }, onLines(cases));
  });
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element("testsuites", { name: "mtbin test", ...totalsOf(reports) }, onLines(suites))}\n`;
}

function totalsOf(reports: readonly TestReport[]): Attributes {
  const assertions = reports.flatMap((report) => report.assertions);
  const errors = reports.filter(({ error }) => error).length;
  const failures = assertions.filter(({ failure }) => failure).length;
  const time = seconds(reports.reduce((sum, { durationMs }) => sum + durationMs, 0));
  return { tests: assertions.length + errors, failures, errors, time };
}

function element(tag: string, attributes: Attributes, content = ""): string {
  const pairs = Object.entries(attributes).map(([name, value]) => ` ${name}="${escaped(printable(String(value)))}"`);
  return `<${tag}${pairs.join("")}>${content}</${tag}>`;
}

function onLines(elements: readonly string[]): string {
  return `\n${elements.map((one) => `${one}\n`).join("")}`;
}

/** XML has no way to write these two characters, nor half of a pair of surrogates. */
function escaped(text: string): string {
  return Bun.escapeHTML(text.toWellFormed().replace(/[\ufffe\uffff]/g, "\ufffd"));
}

function seconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}
