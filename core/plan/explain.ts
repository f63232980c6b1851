import { namedFields } from "./column-text.ts";
import type { Details } from "./nodes/definition.ts";
import { inputsOf, type Plan } from "./nodes/plan.ts";
import { nodeDefinition } from "./nodes/registry.ts";
import { isAppendOnly } from "./properties.ts";

export interface ExplainOptions {
  /** Shows whether each operator emits inserts alone, or deletes too. */
  readonly changelogMode?: boolean;
  /** Says where each operator of a snapshot runs. A snapshot keeps no state, so none is shown then. */
  readonly placement?: (node: Plan) => string;
  /** Says how many rows each operator is expected to give. */
  readonly estimate?: (node: Plan) => { readonly rows: number };
  /** What to add to each line, such as what was measured of its operator. */
  readonly remarks?: readonly (string | undefined)[];
}

export function explain(plan: Plan, options: ExplainOptions = {}): string {
  const remarked = (line: string, index: number): string =>
    options.remarks?.[index] ? `${line}  {${options.remarks[index]}}` : line;
  return linesOf(plan, options).map(remarked).join("\n");
}

/** What an operator is, what it does, and what it keeps in a job. */
export function describeOperator(node: Plan): { title: string; details: string; state: string | undefined } {
  const title = node.kind[0].toUpperCase() + node.kind.slice(1);
  const names = inputsOf(node).flatMap((input) => namedFields(input).map((field) => field.name));
  const { details, stateText } = nodeDefinition(node);
  return { title, details: joined(details(node, names)), state: stateText?.(node, isAppendOnly) };
}

function linesOf(node: Plan, options: ExplainOptions): string[] {
  const { title, details, state } = describeOperator(node);
  const notes = joined([
    options.changelogMode && `changelog: ${changelogMode(node)}`,
    !options.placement && state && `state: ${state}`,
    options.placement?.(node),
    options.estimate && `estimate: ${rowsText(options.estimate(node).rows)}`,
  ]);
  const inputs = inputsOf(node);
  const branches = inputs.flatMap((input, index) => {
    const [first, other] = index === inputs.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return linesOf(input, options).map((line, row) => (row === 0 ? first : other) + line);
  });
  return [title + (details && `(${details})`) + (notes && `  [${notes}]`), ...branches];
}

/** Two digits say all that an estimate knows. */
function rowsText(rows: number): string {
  const rounded = Math.round(Number(rows.toPrecision(2)));
  return `${rounded.toLocaleString("en-US")} ${rounded === 1 ? "row" : "rows"}`;
}

function joined(parts: Details): string {
  return parts.filter(Boolean).join("; ");
}

function changelogMode(node: Plan): string {
  if (node.kind === "scan" && node.relation.changes === "upsert") return "upsert";
  return isAppendOnly(node) ? "append" : "retract";
}
