/** The worker's side of finding out which dates some input belongs to. It reads only the columns that say. */

import { type Batch, negate, totalWeight } from "../../../core/batch/batch.ts";
import { splitByValue } from "../../../core/consolidate/split.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { lower } from "../../../core/physical/lower.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import type { Position } from "../../connectors/connector/source.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import { readSegments, readSnapshot, type TableCommit, type TableVersion } from "../../storage/tables/table-reader.ts";
import { politely } from "../../system/turns.ts";
import type { TaskContext } from "../io/context.ts";
import { openSource } from "../io/open-source.ts";

/** How many rows feed each date. A date is the values of a table's formatted columns, as JSON. */
export type Tally = Record<string, number>;

/** The date of a row whose relation has no feed. */
export const UNKNOWN_DATE = "?";
/** A stored table is one split, unless it is FULL. */
export const STORED_SPLIT = "";

/** Each version of a FULL table's partition is a split. */
export function splitOf({ partition, digest }: Segment): string {
  return digest === null ? STORED_SPLIT : `${partition.path}#${digest}`;
}

export type Positions = ReadonlyMap<string, Position>;

export interface SurveyRequest extends Semantics {
  readonly input:
    | {
        readonly kind: "connector";
        readonly table: ConnectorTable;
        readonly from?: Positions;
        readonly until?: Positions;
      }
    | { readonly kind: "stored"; readonly version: TableVersion }
    | { readonly kind: "changes"; readonly commits: readonly TableCommit[] };
  readonly read: RelationRead;
  readonly feed: Plan | null;
}

/** By split. A date whose rows changed but kept their number is there with 0. */
export interface Survey {
  readonly tallies: ReadonlyMap<string, Tally>;
  /** Null for a split that has gone. */
  readonly positions: ReadonlyMap<string, Position | null>;
  /** Those whose rows from earlier surveys no longer hold. */
  readonly retracted: ReadonlySet<string>;
}

interface Piece {
  readonly split: string;
  readonly batch: Batch | null;
  readonly position?: Position | null;
  readonly isRetracted?: boolean;
}

export async function survey(context: TaskContext, request: SurveyRequest, signal: AbortSignal): Promise<Survey> {
  const { kernel, functions: userFunctions } = context;
  const { read, feed } = request;
  // A feed sees rows that the query may never evaluate, so their overflow is no error here.
  const semantics = { timeZone: request.timeZone, lossyValues: "flink" } as const;
  const dataflow =
    feed &&
    new Dataflow(lower(feed), { kernel, ...semantics, userFunctions, nowMs: () => 0, random: () => Number.NaN });
  const tallies = new Map<string, Tally>();
  const positions = new Map<string, Position | null>();
  const retracted = new Set<string>();
  for await (const { split, batch, position, isRetracted } of politely(piecesOf(context, request), signal)) {
    if (isRetracted) {
      retracted.add(split);
      tallies.delete(split);
    }
    if (position !== undefined) positions.set(split, position);
    if (position === null) continue;
    const tally = tallies.getOrInsert(split, {});
    if (!batch) continue;
    for (const dates of dataflow?.push(read.relation.id, batch) ?? [batch]) {
      for (const group of dates.length > 0 ? splitByValue(kernel, dates, [...(feed?.fields.keys() ?? [])]) : []) {
        const date = feed ? toJson(group.values) : UNKNOWN_DATE;
        tally[date] = (tally[date] ?? 0) + totalWeight(group.batch);
      }
    }
  }
  return { tallies, positions, retracted };
}

async function* piecesOf(
  context: TaskContext,
  { input, read, feed: _, ...semantics }: SurveyRequest,
): AsyncGenerator<Piece> {
  if (input.kind === "stored") {
    for (const [split, segments] of Map.groupBy(input.version.segments, splitOf)) {
      yield { split, batch: null };
      for await (const batch of readSnapshot(context, { ...input.version, segments }, read, semantics)) {
        yield { split, batch };
      }
    }
  } else if (input.kind === "changes") {
    const split = STORED_SPLIT;
    // Consolidating would hide a row that differs only in the columns that are not read.
    for (const { added, removed } of input.commits) {
      for await (const batch of readSegments(context, removed, read)) yield { split, batch: negate(batch) };
      for await (const batch of readSegments(context, added, read)) yield { split, batch };
    }
  } else {
    const { table, from: positions = new Map(), until } = input;
    const reader = openSource(context, { table, read, snapshot: true, retracts: true, positions, ...semantics });
    try {
      // A changelog's delete is input like any other: it matters if it expires.
      for await (const piece of reader.poll(until)) {
        yield { ...piece, batch: piece.batch && { ...piece.batch, weights: null } };
      }
    } finally {
      await reader.close();
    }
  }
}
