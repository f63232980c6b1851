import { type Figure, quantile, type Workload } from "./workload.ts";

/** A Markdown table of one workload's figures. */
export function report({ name, summary }: Workload, figures: readonly Figure[]): string {
  const rows = figures.map((figure) => {
    const { samples, unit } = figure;
    const range = samples.length > 1 ? `${rounded(Math.min(...samples))}–${rounded(Math.max(...samples))}` : "";
    return `| ${figure.name} | ${rounded(quantile(samples, 0.5))} ${unit} | ${range} | ${verdict(figure)} |`;
  });
  return [`### ${name}`, "", `${summary}.`, "", "| | Median | Range | Target |", "|---|---|---|---|", ...rows, ""].join(
    "\n",
  );
}

function verdict({ samples, target }: Figure): string {
  if (!target) return "";
  const median = quantile(samples, 0.5);
  const [bound, isMet] =
    "atMost" in target
      ? [`at most ${target.atMost}`, median <= target.atMost]
      : [`at least ${target.atLeast}`, median >= target.atLeast];
  return `${bound}: ${isMet ? "met" : "MISSED"}`;
}

function rounded(value: number): number {
  return Number(value.toPrecision(3));
}
