/** Has a worker choose a plan's joins by what its inputs hold now. */

import { UserError } from "../../../core/errors.ts";
import { estimator, tableStatisticsOf } from "../../../core/plan/cost/estimate.ts";
import type { Statistics, TableStatistics } from "../../../core/plan/cost/statistics.ts";
import { hasJoins, type Mode } from "../../../core/plan/joins/choose.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { CostedPlan } from "../../execution/planning/costing.ts";
import type { Planner } from "../../planner/planner.ts";
import type { QuerySource } from "../../planner/resolver.ts";
import type { Services } from "../../services/services.ts";
import { type PinnedInputs, pinInputs } from "./pinned-inputs.ts";

export type PlannedQuery = Semantics & { readonly plan: Plan; readonly sources: Readonly<Record<string, QuerySource>> };

type Context = Services & { readonly signal?: AbortSignal };

/** For a plan that is about to read these inputs once. */
export function costSnapshot(
  { workers, signal }: Context,
  plan: Plan,
  { inputs, sizes, analyses }: PinnedInputs,
  semantics: Semantics,
): Promise<CostedPlan> {
  return workers.quick.call(
    "cost",
    { plan, mode: "snapshot", inputs, sizes, analyses, ...semanticsOf(semantics) },
    { signal },
  );
}

/** The program with the joins that its job will keep for good. A FULL table chooses its own at each run. */
export async function costProgram(
  context: Context & { readonly planner: Planner },
  program: Program,
): Promise<Program> {
  if (!program.physical || !hasJoins(program.plan)) return program;
  const { plan, statistics } = await costQuery(context, program, "job");
  return { ...program, plan, physical: await context.planner.run("lower", plan), statistics };
}

export async function costQuery(context: Context, query: PlannedQuery, mode: Mode): Promise<CostedPlan> {
  return await costWith(context, query, mode, mode === "job" ? await expectedOf(context, query) : {});
}

async function costWith(context: Context, query: PlannedQuery, mode: Mode, expected: Statistics): Promise<CostedPlan> {
  const { plan, sources } = query;
  const { workers, signal } = context;
  // Reporting a source that is out of reach is left to whatever must read it.
  using pinned = await pinInputs(context, sources, query).catch((error) => {
    if (error instanceof UserError) return undefined;
    throw error;
  });
  const { inputs = {}, sizes = {}, analyses = {} } = pinned ?? {};
  return await workers.quick.call(
    "cost",
    { plan, mode, inputs, sizes, analyses, expected, ...semanticsOf(query) },
    { signal },
  );
}

/** A script defines a table before those that it reads have loaded. They are then taken to hold what their plans expect. */
async function expectedOf(context: Context, { sources }: PlannedQuery): Promise<Statistics> {
  const expected: Record<string, TableStatistics> = {};
  for (const [relation, source] of Object.entries(sources)) {
    const job = source.kind === "stored" ? context.catalog.jobs.serving(source.tableId) : undefined;
    if (!job || job.progress.loaded) continue;
    const { program } = job;
    const statistics = program.statistics ?? (await costWith(context, program, "snapshot", {})).statistics;
    const isKnown = Object.keys(program.sources).every((input) => statistics[input]?.rows > 0);
    if (isKnown) expected[relation] = tableStatisticsOf(program.plan, estimator(statistics));
  }
  return expected;
}
