import { UserError } from "../../../core/errors.ts";
import type { ExplainOptions } from "../../../core/plan/explain.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { Explain, ExplainDetail, ExplainTable } from "../../../core/sql/ast/statement.ts";
import { nextVersionOf } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { printFreshness } from "../../options/freshness.ts";
import { step } from "../../planner/planner.ts";
import type { StatementContext } from "../context/context.ts";
import { qualify, requireMaterialized } from "../context/names.ts";
import { listOutcome, type Outcome } from "../context/outcome.ts";
import { planVersion } from "../ddl/evolve.ts";
import { bindInsertInto } from "../dml/insert.ts";
import { operatorsOf, remarkOn } from "./operators.ts";

/** A query is shown as a job would run it, or with `execution.runtime-mode` = `batch` as a snapshot. */
export async function explainStatement(context: StatementContext, { statement, details }: Explain): Promise<Outcome> {
  const { settings, binding, planner } = context;
  if (statement.kind === "createMaterializedTable") {
    const identity = { id: "", name: qualify(context, statement.name) };
    return planner.settle(() => {
      const { table, program } = planVersion(context, identity, statement.definition, 1, context.session.settings);
      return outcome(context, details, [tableSection(table, program.plan, details)]);
    });
  }
  const sections: string[] = [];
  for (const one of statement.kind === "statementSet" ? statement.inserts : [statement]) {
    if (!one.query) throw new UserError("A CREATE TABLE with no query has no plan to explain.");
    const bound =
      one.kind === "insert" ? (await bindInsertInto(context, one)).plan : await planner.bind(one.query, binding);
    sections.push(await planner.run("explainQuery", bound, settings, details.includes("CHANGELOG_MODE")));
  }
  return outcome(context, details, sections);
}

export function explainTable(context: StatementContext, { name, details }: ExplainTable): Outcome {
  const table = requireMaterialized(context, name);
  const sections = context.catalog.jobs.refreshing(table.id).map((job) => {
    const next = nextVersionOf(job);
    const remarks = operatorsOf(job, context.supervisor.activity).map(remarkOn);
    return (next ? "Being built: " : "") + tableSection(next ?? table, job.program.plan, details, remarks);
  });
  return outcome(context, details, sections);
}

function tableSection(
  table: MaterializedTable,
  plan: Plan,
  details: readonly ExplainDetail[],
  remarks?: ExplainOptions["remarks"],
): string {
  const { mode, freshness } = table.materialization;
  const engine = runsOnFlink(table) ? ", on Flink, whose own plan may differ" : "";
  const operators = step("explainPlan", plan, mode === "FULL", details.includes("CHANGELOG_MODE"), remarks);
  return `${mode}, FRESHNESS = ${printFreshness(freshness)}${engine}\n${operators}`;
}

function outcome({ warn }: StatementContext, details: readonly ExplainDetail[], sections: readonly string[]): Outcome {
  for (const detail of details) if (detail !== "CHANGELOG_MODE") warn(`EXPLAIN ${detail} has no effect here.`);
  return listOutcome("result", [sections.join("\n\n")]);
}
