/** Results as Markdown. */
import { type Figure, median, TIME_AGAINST_DUCKDB } from "../workload.ts";
import type { Result } from "./results.ts";

const WORST_SHOWN = 20;

/** The worst ratios, the targets, and then a table for each workload or family of them. */
export function reportOf(results: readonly Result[]): string {
  const families = [...Map.groupBy(results, ({ summary }) => summary).values()];
  const sections = families.map((family) =>
    family.length === 1 ? tableOf(family[0]) : familyTable(family[0].summary, family),
  );
  const worst = worstFirst(results.flatMap(wholeAndCases))
    .filter((result) => ratioOf(result) > 0)
    .slice(0, WORST_SHOWN)
    .map((result) => [result.name, `${rounded(ratioOf(result))} ×`]);
  return [
    section("The worst ratios", "", ["Workload", TIME_AGAINST_DUCKDB], worst),
    section("Targets", "", ["Workload", "Figure", "Median", "Target"], families.flatMap(targetRows)),
    ...sections,
  ].join("\n");
}

export function tableOf(result: Result): string {
  const [whole, ...cases] = wholeAndCases(result);
  const table = figuresTable(whole);
  return cases.length === 0 ? table : `${table}\n${familyTable(`${result.name}, worst first`, worstFirst(cases))}`;
}

/** The workload with the figures that are about all of it, and then each of its cases as if that were one. */
function wholeAndCases(result: Result): Result[] {
  const byCase = Map.groupBy(result.figures, (figure) => figure.case);
  const cases = [...byCase].flatMap(([name, figures]) =>
    name === undefined ? [] : { name: `${result.name}: ${name}`, summary: result.summary, figures },
  );
  return [{ ...result, figures: byCase.get(undefined) ?? [] }, ...cases];
}

function worstFirst(results: readonly Result[]): Result[] {
  return results.toSorted((a, b) => ratioOf(b) - ratioOf(a));
}

/** It is 0 where there is no peer. */
function ratioOf({ figures }: Result): number {
  const ratio = figures.find(({ name }) => name === TIME_AGAINST_DUCKDB);
  return ratio ? median(ratio) : 0;
}

function figuresTable({ name, summary, variant, figures }: Result): string {
  const rows = figures.map((figure) => [
    figure.name,
    `${rounded(median(figure))} ${figure.unit}`,
    rangeOf(figure),
    verdict(figure),
  ]);
  return section(name, variant ? `${summary}: ${variant}` : summary, ["", "Median", "Range", "Target"], rows);
}

function familyTable(title: string, family: readonly Result[]): string {
  const columns = family.reduce(
    (widest, { figures }) => (figures.length > widest.length ? figures : widest),
    family[0].figures,
  );
  const rows = family.map(({ name, variant, figures }) => {
    const cells = columns.map((column) => {
      const figure = figures.find((one) => one.name === column.name);
      if (!figure) return "";
      return figure.samples.length > 1
        ? `${rounded(median(figure))} (${rangeOf(figure)})`
        : `${rounded(median(figure))}`;
    });
    return [variant ? `${name}: ${variant}` : name, ...cells];
  });
  return section(title, "", ["", ...columns.map(({ name, unit }) => `${name}, ${unit}`)], rows);
}

/** Where several workloads of a family have a target for the same figure, the worst of them stands for all. */
function targetRows(family: readonly Result[]): string[][] {
  const aims = family
    .flatMap(wholeAndCases)
    .flatMap(({ name, figures }) => figures.filter(({ target }) => target).map((figure) => ({ name, figure })));
  return [...Map.groupBy(aims, ({ figure }) => figure.name).values()].map((alike) => {
    const { name, figure } = alike.reduce((worst, aim) => (margin(aim.figure) < margin(worst.figure) ? aim : worst));
    const misses = alike.filter((aim) => margin(aim.figure) < 0).length;
    const [workload, outcome] =
      alike.length === 1
        ? [name, verdict(figure)]
        : [`${name}, the worst of ${alike.length}`, verdict(figure) + (misses ? ` by ${misses} of them` : "")];
    return [workload, figure.name, `${rounded(median(figure))} ${figure.unit}`, outcome];
  });
}

/** Negative if the target is missed. */
function margin(figure: Figure): number {
  const { target } = figure;
  if (!target) return 0;
  return "atMost" in target ? target.atMost - median(figure) : median(figure) - target.atLeast;
}

function verdict(figure: Figure): string {
  const { target } = figure;
  if (!target) return "";
  const bound = "atMost" in target ? `at most ${target.atMost}` : `at least ${target.atLeast}`;
  return `${bound}: ${margin(figure) >= 0 ? "met" : "MISSED"}`;
}

function rangeOf({ samples }: Figure): string {
  return samples.length > 1 ? `${rounded(Math.min(...samples))}–${rounded(Math.max(...samples))}` : "";
}

function section(title: string, summary: string, header: readonly string[], rows: readonly string[][]): string {
  const lines = [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |\n`);
  return `### ${title}\n\n${summary ? `${summary}.\n\n` : ""}${lines.join("")}`;
}

export function rounded(value: number): number {
  return Number(value.toPrecision(3));
}
