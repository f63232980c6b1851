import { UserError } from "../../../core/errors.ts";
import { hasJoins } from "../../../core/plan/joins/choose.ts";
import type { Explain, ExplainDetail, ExplainTable } from "../../../core/sql/ast/statement.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { DeniedError } from "../../access/access.ts";
import { nextVersionOf } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { costQuery, type PlannedQuery } from "../../jobs/inputs/costing.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { printFreshness } from "../../options/freshness.ts";
import type { StatementContext } from "../context/context.ts";
import { inlinesHiddenFunction } from "../context/hidden-functions.ts";
import { qualify, requireMaterialized } from "../context/names.ts";
import { listOutcome, type Outcome } from "../context/outcome.ts";
import { planVersion } from "../ddl/evolve.ts";
import { bindInsertInto } from "../dml/insert.ts";
import { operatorsOf, remarkOn } from "./operators.ts";

/** A query is shown as a job would run it, or with `execution.runtime-mode` = `batch` as a snapshot. */
export async function explainStatement(context: StatementContext, { statement, details }: Explain): Promise<Outcome> {
  const { settings, binding, planner, resolver } = context;
  if (statement.kind === "createMaterializedTable") {
    const identity = { id: "", name: qualify(context, statement.name) };
    const { table, program } = await planner.settle(() =>
      planVersion(context, identity, statement.definition, 1, context.session.settings),
    );
    checkShowable(context, table.dependencies);
    const operators = await queryText(context, program, table.materialization.mode === "FULL", details);
    return outcome(context, details, [tableSection(table, operators)]);
  }
  const sections: string[] = [];
  for (const one of statement.kind === "statementSet" ? statement.inserts : [statement]) {
    if (!one.query) throw new UserError("A CREATE TABLE with no query has no plan to explain.");
    const bound =
      one.kind === "insert" ? (await bindInsertInto(context, one)).plan : await planner.bind(one.query, binding);
    const plan = await planner.run(settings.isBatch ? "planSnapshot" : "planContinuous", bound, settings);
    const query = { plan, sources: resolver.sourcesOf(plan), ...semanticsOf(settings) };
    sections.push(await queryText(context, query, settings.isBatch, details));
  }
  checkShowable(context, resolver.checkedIds);
  return outcome(context, details, sections);
}

/** A job shows the plan that it has stored, and a FULL table the one that a run would choose now. */
export async function explainTable(context: StatementContext, { name, details }: ExplainTable): Promise<Outcome> {
  const table = requireMaterialized(context, name);
  const sections: string[] = [];
  for (const job of context.catalog.jobs.refreshing(table.id)) {
    const { plan, statistics } = job.program;
    const remarks = operatorsOf(job, context.supervisor.activity).map(remarkOn);
    const operators =
      job.mode === "FULL"
        ? await queryText(context, job.program, true, details)
        : await context.planner.run(
            "explainPlan",
            plan,
            false,
            details.includes("CHANGELOG_MODE"),
            statistics,
            remarks,
          );
    const next = nextVersionOf(job);
    checkShowable(context, (next ?? table).dependencies);
    sections.push((next ? "Being built: " : "") + tableSection(next ?? table, operators));
  }
  return outcome(context, details, sections);
}

function checkShowable(context: StatementContext, namedIds: readonly string[]): void {
  if (!inlinesHiddenFunction(context, namedIds)) return;
  throw new DeniedError(`The plan shows the body of a function on which '${context.access.user}' lacks EXECUTE.`);
}

/** No source is asked for statistics unless they decide the plan, or the user wants the estimates. */
async function queryText(
  context: StatementContext,
  query: PlannedQuery,
  isBatch: boolean,
  details: readonly ExplainDetail[],
): Promise<string> {
  const isCosted = hasJoins(query.plan) || details.includes("ESTIMATED_COST");
  const costed = isCosted ? await costQuery(context, query, isBatch ? "snapshot" : "job") : undefined;
  const { plan } = costed ?? query;
  return context.planner.run("explainPlan", plan, isBatch, details.includes("CHANGELOG_MODE"), costed?.statistics);
}

function tableSection(table: MaterializedTable, operators: string): string {
  const { mode, freshness } = table.materialization;
  const engine = runsOnFlink(table) ? ", on Flink, whose own plan may differ" : "";
  return `${mode}, FRESHNESS = ${printFreshness(freshness)}${engine}\n${operators}`;
}

function outcome({ warn }: StatementContext, details: readonly ExplainDetail[], sections: readonly string[]): Outcome {
  for (const detail of details) {
    if (detail !== "CHANGELOG_MODE" && detail !== "ESTIMATED_COST") warn(`EXPLAIN ${detail} has no effect here.`);
  }
  return listOutcome("result", [sections.join("\n\n")]);
}
