import type { Plan } from "../../../core/plan/nodes/plan.ts";

/** What the steps read of a job's record as formats 1 and 2 stored it. */
export interface ReleasedJob {
  readonly mode: "CONTINUOUS" | "FULL";
  readonly role: "serves" | "builds" | "publishes" | "inserts";
  readonly program: { readonly plan: Plan; readonly engine?: "flink" };
}
