/**
 * Makes all the changes of an apply in a transaction that is undone, and in which every rebuild ends at once. That
 * finds their order, their refusals and the tables that must follow them.
 */

import { stemsFrom } from "../../core/errors.ts";
import type { Job } from "../catalog/jobs/job.ts";
import { type CatalogObject, fullName } from "../catalog/objects/definitions.ts";
import type { Commit } from "../catalog/sqlite/database.ts";
import { DependantsError } from "../ddl/changes/dependants.ts";
import { promote } from "../jobs/transitions/versions.ts";
import { Deferred } from "../planner/deferral.ts";
import type { EngineParts, StatementContext } from "../statements/context/context.ts";
import type { Action, AppliedChange, Change } from "./changes.ts";
import { type Declaration, type Place, placed } from "./declarations.ts";
import { shownDefinition } from "./shown-definition.ts";

export interface Step extends Pick<Declaration, "name" | "reads" | "session" | "warnings"> {
  readonly kind: AppliedChange["kind"];
  /** A drop has none. */
  readonly place?: Place;
  readonly plan: (context: StatementContext) => Change;
  /** Its name may have come to mean another object while a build was awaited. */
  readonly authorize: (context: StatementContext) => void;
}

export type ContextOf = (step: Pick<Step, "session" | "warnings">) => StatementContext;

export interface Rehearsal {
  /** The changes, in an order in which none is refused. */
  readonly changes: Map<Step, Change>;
  /** By full name, the tables that a change of another object rebuilds, and why. */
  readonly followers: Map<string, string>;
  /** Of each step that changes a definition, that before and after it. */
  readonly definitions: Map<Step, AppliedChange["definition"]>;
  /** All that the catalog would hold. */
  readonly objects: readonly CatalogObject[];
}

const ALTERATIONS: readonly Action[] = ["metadata only", "state kept", "rebuilt"];

/**
 * Upstream goes first, but a change that a dependant forbids is put off: the dependant's own change may end that,
 * as when a column is dropped from a table and from the query that read it. Drops go last, unless that fails: what is
 * created while a change waits for a drop may then forbid it in turn, as when a table with a sink gets a new name.
 */
export function rehearse(parts: EngineParts, steps: readonly Step[], contextOf: ContextOf): Rehearsal {
  try {
    return rehearseInOrder(parts, steps, contextOf);
  } catch (error) {
    const [drops, declared] = [steps.filter(({ place }) => !place), steps.filter(({ place }) => place)];
    if (drops.length === 0 || !stemsFrom(error, DependantsError)) throw error;
    return rehearseInOrder(parts, [...drops, ...declared], contextOf);
  }
}

function rehearseInOrder(parts: EngineParts, steps: readonly Step[], contextOf: ContextOf): Rehearsal {
  const [changes, followers] = [new Map<Step, Change>(), new Map<string, string>()];
  const definitionOf = (step: Step): string => shownDefinition(contextOf(step), step);
  const { altered, objects } = parts.catalog.rehearse((commit) => {
    commit((one) => void finishBuilds(one, parts));
    for (let waiting = steps; waiting.length > 0; ) {
      const refusals = new Map<Step, unknown>();
      for (const step of waiting) {
        try {
          const change = step.plan(contextOf(step));
          commit((one) => {
            if (!change.record) return;
            const failed = failedJobs(parts).map(({ id }) => id);
            change.record(one);
            const reason = `it depends on ${fullName(step.name)}, which changes`;
            for (const name of finishBuilds(one, parts)) if (name !== fullName(step.name)) followers.set(name, reason);
            for (const { id, name, error } of failedJobs(parts)) {
              if (!failed.includes(id)) step.warnings.add(`The job ${name} will fail: ${error}`);
            }
          });
          changes.set(step, change);
        } catch (error) {
          if (error instanceof Deferred) throw error;
          if (refusals.size === 0 && !(error instanceof DependantsError)) throw placed(error, step.place);
          refusals.set(step, placed(error, step.place));
        }
      }
      if (refusals.size === waiting.length) throw refusals.get(waiting[0]);
      waiting = [...refusals.keys()];
    }
    const altered = [...changes].flatMap(([step, { action }]) =>
      ALTERATIONS.includes(action) ? { step, after: definitionOf(step) } : [],
    );
    return { altered, objects: parts.catalog.objects.all() };
  });
  const definitions = new Map(altered.map(({ step, after }) => [step, { before: definitionOf(step), after }]));
  return { changes, followers, definitions, objects };
}

export function reportOf({ changes, followers, definitions }: Rehearsal): AppliedChange[] {
  const report = new Map<string, AppliedChange>();
  for (const [step, { action, reason }] of changes) {
    const [object, definition] = [fullName(step.name), definitions.get(step)];
    report.set(object, {
      object,
      kind: step.kind,
      action,
      reason,
      warnings: [...step.warnings],
      ...(definition && { definition }),
    });
  }
  for (const [object, reason] of followers) {
    const own = report.get(object);
    if (own && ["create", "rebuilt", "drop"].includes(own.action)) continue;
    report.set(object, { object, kind: "materialized table", warnings: [], ...own, action: "rebuilt", reason });
  }
  return [...report.values()];
}

/** Returns the names of the tables that were being built, and of those that had to follow them. */
function finishBuilds(commit: Commit, parts: EngineParts): string[] {
  const builder = parts.catalog.jobs.builders().find(isRunning);
  if (!builder) return [];
  promote(commit, parts, builder);
  return [fullName(builder.next.name), ...finishBuilds(commit, parts)];
}

function failedJobs({ catalog }: EngineParts): Job[] {
  return catalog.jobs.all().filter(({ status }) => status === "FAILED");
}

export function isRunning({ status }: Job): boolean {
  return status === "RUNNING";
}
