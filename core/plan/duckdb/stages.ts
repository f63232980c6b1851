/**
 * Cuts a snapshot plan into stages. DuckDB takes each join, aggregate, rank, OVER window and sort that is on its
 * list, and the listed projections, filters and unions that follow one. The dataflow takes the rest.
 * Where a plan is cut, the stage above scans a made-up relation that holds the rows of the stage below.
 */

import type { KeyFilter } from "../../expression/key-filter.ts";
import { allOf } from "../../functions/calls/call.ts";
import { conjuncts, type Expr, literal } from "../../types/expression.ts";
import { type Field, timestampLtz } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { namedFields } from "../column-text.ts";
import { withExactSums } from "../exact-sums.ts";
import {
  type Aggregate,
  type Filter,
  inputsOf,
  type Join,
  type Plan,
  type Project,
  type Rank,
  type Scan,
  type Sort,
  typesOf,
  withInputs,
} from "../nodes/plan.ts";
import { nodeDefinition } from "../nodes/registry.ts";
import { canShare } from "../properties.ts";
import { withKeyFilter } from "./key-passages.ts";
import { canSaturate, isMergeable, mergeOf, partialFields } from "./partial-aggregate.ts";
import { partitionKeys } from "./partition-keys.ts";
import { isListedNode } from "./query-sql.ts";
import { isOrderable } from "./representation.ts";
import { isListed } from "./scalar-sql.ts";
import { totalOrder } from "./window-sql.ts";

/**
 * DuckDB's planning time grows exponentially with nesting, and nothing can cancel it. Joins do not count, since it
 * must see them together to order them.
 */
const MAX_QUERY_DEPTH = 20;
/** A top-N of up to so many rows is light. */
const LIGHT_RANKS = 1000;
/** Starts the id of each made-up relation. */
const STAND_IN = "$stage";

export type Stage = DataflowStage | DuckDbStage | LimitStage | PartitionedStage | SortStage;

export interface DataflowStage {
  readonly kind: "dataflow";
  readonly plan: Plan;
  /** By relation id. Its other scans read the user's tables. */
  readonly inputs: ReadonlyMap<string, Stage>;
}

export interface DuckDbStage {
  readonly kind: "duckdb";
  readonly plan: Plan;
  readonly tables: readonly StagedTable[];
  /** All that it does is to merge its one table's partial groups, so it has no work if they come in one part. */
  readonly onlyMerges: boolean;
}

export interface StagedTable {
  readonly scan: Scan;
  readonly input: Stage;
  /** If set, the table holds this aggregate of parts of the input. Its own input is a scan. */
  readonly partial?: Aggregate;
  /** The part of the plan that it stands for. */
  readonly rows: Plan;
  /** In the place of `input`, one that lacks some of the rows that fail these filters of the table's columns. */
  filteredInput(filters: ReadonlyMap<number, KeyFilter>): Stage;
}

/** A LIMIT with no ORDER BY, which stops reading as soon as it has its rows. */
export interface LimitStage {
  readonly kind: "limit";
  readonly input: Stage;
  readonly offset: number;
  readonly limit: number | null;
}

/** One step that DuckDB cannot take. Its inputs wait on disk, and the dataflow runs it on a part of the keys at a time. */
export interface PartitionedStage {
  readonly kind: "partitioned";
  readonly plan: Plan;
  readonly inputs: readonly { readonly scan: Scan; readonly input: Stage; readonly key: readonly number[] }[];
}

/** An ORDER BY with no LIMIT, whose rows wait on disk if they are many. */
export interface SortStage {
  readonly kind: "sort";
  readonly input: Stage;
  readonly order: Sort["order"];
}

export interface StagingOptions {
  readonly useDuckDb: boolean;
  /** Whether steps that keep their state by key are partitioned. */
  readonly spills?: boolean;
  /** Set if DuckDB would not fit the memory budget, so that a sort is no reason to start it. */
  readonly sparesDuckDb?: boolean;
}

export type Placement = "dataflow" | "DuckDB" | "dataflow, then DuckDB" | "DuckDB, then dataflow";

export interface StagedPlan {
  readonly root: Stage;
  /** For each node of the given plan that is not the dataflow's alone. */
  readonly placements: ReadonlyMap<Plan, Placement>;
  /** The node of the given plan that a node of a stage computes, finishes or stands for. */
  originOf(node: Plan): Plan;
}

export function stagesOf(plan: Plan, { useDuckDb, spills, sparesDuckDb }: StagingOptions): StagedPlan {
  const placements = new Map<Plan, Placement>();
  let relations = 0;
  const origins = new Map<Plan, Plan>();
  const originOf = (node: Plan): Plan => origins.get(node) ?? node;
  const standIn = (node: Plan, fields = namedFields(node)): Scan =>
    madeFor(node, scanOf(`${STAND_IN}${relations++}`, fields));

  function madeFor<Made extends Plan>(node: Plan, made: Made): Made {
    origins.set(made, originOf(node));
    return made;
  }

  /** The filters that were added count as part of the nodes beneath them. */
  function withKeyFilters(node: Plan, filters: ReadonlyMap<number, KeyFilter>): Plan {
    const trace = (given: Plan, made: Plan): void => {
      if (made === given) return;
      madeFor(given, made);
      if (made.kind === "filter" && made.input === given) return;
      for (const [port, input] of inputsOf(given).entries()) trace(input, inputsOf(made)[port]);
    };
    return filters.entries().reduce((given, filter) => {
      const made = withKeyFilter(given, ...filter);
      trace(given, made);
      return made;
    }, node);
  }

  function stageOf(node: Plan): Stage {
    if (isBareLimit(node)) return { kind: "limit", input: stageOf(node.input), offset: node.offset, limit: node.limit };
    if (sortsOnDisk(node)) return sortStage(node);
    if (isPartitioned(node)) return partitionedStage(node);
    if (!useDuckDb || !headsDuckDbStage(node)) return dataflowStage(node);
    return node.kind === "aggregate" && startsOnDataflow(node) ? mergingStage(node) : duckDbStage(node);
  }

  /** A light step is no reason to stage rows that are on the dataflow, or to start DuckDB for an aggregate that may do without. */
  function headsDuckDbStage(node: Plan): boolean {
    return suitsDuckDb(node) && !(isLight(node) && comesFromDataflow(node));
  }

  /** Such as a HAVING, which may leave few rows to be staged. */
  function reducesOnDataflow(node: Plan): boolean {
    return isLight(node) && (node.kind === "project" ? reducesOnDataflow(node.input) : comesFromDataflow(node));
  }

  function comesFromDataflow(node: Plan): boolean {
    if (isLight(node)) return comesFromDataflow(node.input);
    return !suitsDuckDb(node) || (node.kind === "aggregate" && startsOnDataflow(node));
  }

  /** Whether it needs next to no memory, on the dataflow too. */
  function isLight(node: Plan): node is Project | Filter | Rank {
    if (node.kind !== "rank") return node.kind === "project" || node.kind === "filter";
    const isShort =
      node.ranking === "ROW_NUMBER" && node.partition.length === 0 && (node.last ?? Infinity) <= LIGHT_RANKS;
    return isShort && !spills;
  }

  /** A run that spills must be able to stage any partial sum. */
  function startsOnDataflow(node: Aggregate): boolean {
    return isMergeable(node) && !(spills && canSaturate(node)) && !suitsDuckDb(node.input);
  }

  /** The sums are fitted to their types afterwards, since DuckDB has no work if the partial groups come in one part. */
  function mergingStage(node: Aggregate): Stage {
    const { exact, fitted } = withExactSums(node);
    const merging = duckDbStage(madeFor(node, exact));
    if (!fitted) return merging;
    placements.set(node, "dataflow, then DuckDB");
    const scan = standIn(exact);
    const plan = madeFor(node, { ...build.project(scan, fitted), fields: node.fields });
    return { kind: "dataflow", plan, inputs: new Map([[scan.relation.id, merging]]) };
  }

  function sortsOnDisk(node: Plan): node is Sort & { readonly limit: null } {
    if (node.kind !== "sort" || node.limit !== null) return false;
    if (sparesDuckDb && (!useDuckDb || comesFromDataflow(node.input))) return true;
    return spills === true && !suitsDuckDb(node);
  }

  function sortStage(node: Sort): Stage {
    const sorted: Stage = { kind: "sort", input: stageOf(node.input), order: (withTiesBroken(node) as Sort).order };
    return { kind: "limit", input: sorted, offset: node.offset, limit: null };
  }

  function isPartitioned(node: Plan): boolean {
    return spills === true && !headsDuckDbStage(node) && partitionKeys(node) !== undefined;
  }

  function partitionedStage(node: Plan): PartitionedStage {
    const keys = partitionKeys(node) as number[][];
    const inputs = inputsOf(node).map((input, port) => ({
      scan: standIn(input),
      input: seesArrivalOrder(node) ? dataflowStage(input, false) : stageOf(input),
      key: keys[port],
    }));
    const scans = inputs.map(({ scan }) => scan);
    return { kind: "partitioned", plan: madeFor(node, withInputs(node, scans)), inputs };
  }

  function dataflowStage(root: Plan, mayLeaveRoot = useDuckDb): DataflowStage {
    const inputs = new Map<string, Stage>();
    const cut = (node: Plan): Scan => {
      const scan = standIn(node);
      inputs.set(scan.relation.id, stageOf(node));
      return scan;
    };
    const keep = (node: Plan, mayLeave: boolean): Plan => {
      if (isBareLimit(node) || sortsOnDisk(node)) return cut(node);
      if (mayLeave && (headsDuckDbStage(node) || isPartitioned(node))) return cut(node);
      const split = mayLeave && node.kind === "join" && splitCondition(node);
      if (split) {
        placements.set(node, "DuckDB, then dataflow");
        return madeFor(node, build.filter(cut(madeFor(node, split.join)), split.rest));
      }
      const kept = inputsOf(node).map((input) => keep(input, mayLeave && !seesArrivalOrder(node)));
      return madeFor(node, withInputs(withTiesBroken(node), kept));
    };
    return { kind: "dataflow", plan: keep(root, mayLeaveRoot), inputs };
  }

  function duckDbStage(root: Plan): DuckDbStage {
    const tables: StagedTable[] = [];
    const cut = (rows: Plan, partial?: Aggregate): Scan => {
      const inputOf = (node: Plan): Plan => (partial ? (node as Aggregate).input : node);
      const scan = standIn(rows, partial && partialFields(partial));
      const filteredInput = (filters: ReadonlyMap<number, KeyFilter>): Stage =>
        stageOf(inputOf(withKeyFilters(rows, filters)));
      const table = { scan, input: stageOf(inputOf(rows)), partial, rows, filteredInput };
      // Other rows are cheap to make again, and each use may have its own filters.
      const same = partial && tables.find((other) => canShare(other.rows, rows));
      if (!same) tables.push(table);
      return (same ?? table).scan;
    };
    const keep = (node: Plan, depth: number): Plan => {
      if (node.kind === "aggregate" && startsOnDataflow(node)) {
        placements.set(node, "dataflow, then DuckDB");
        return mergeOf(node, cut(node, { ...withExactSums(node).exact, input: standIn(node.input) }));
      }
      placements.set(node, "DuckDB");
      const below = node.kind === "join" ? depth : depth + 1;
      const kept = inputsOf(node).map((input) =>
        below < MAX_QUERY_DEPTH && suitsDuckDb(input) && !reducesOnDataflow(input) ? keep(input, below) : cut(input),
      );
      return withInputs(withTiesBroken(node), kept);
    };
    return {
      kind: "duckdb",
      plan: madeFor(root, keep(root, 0)),
      tables,
      onlyMerges: root.kind === "aggregate" && startsOnDataflow(root),
    };
  }

  return { root: stageOf(plan), placements, originOf };
}

/** Whether it reads the rows of another stage. */
export function isStandIn(node: Plan): boolean {
  return node.kind === "scan" && node.relation.id.startsWith(STAND_IN);
}

function suitsDuckDb(node: Plan): boolean {
  if (isBareLimit(node) || !isListedNode(withTiesBroken(node))) return false;
  const isRowWise = node.kind === "project" || node.kind === "filter" || node.kind === "union";
  // DuckDB does not promise to keep a subquery's order, and the dataflow does.
  return !isRowWise || inputsOf(node).every((input) => input.kind !== "sort" && suitsDuckDb(input));
}

function isBareLimit(node: Plan): node is Sort & { readonly order: readonly [] } {
  return node.kind === "sort" && node.order.length === 0;
}

/** DuckDB returns rows in no particular order, so all that is beneath such a node stays on the dataflow. */
function seesArrivalOrder(node: Plan): boolean {
  return nodeDefinition(node).seesArrivalOrder(node);
}

/** So that a result does not depend on where it was sorted. Nested columns count only if they choose the rows. */
function withTiesBroken(node: Plan): Plan {
  if (node.kind !== "sort") return node;
  const types = typesOf(node);
  const choosesRows = node.limit !== null || node.offset > 0;
  const tieBreaks = totalOrder(node.order, types).slice(node.order.length);
  return {
    ...node,
    order: [...node.order, ...tieBreaks.filter((key) => choosesRows || isOrderable(types[key.column]))],
  };
}

/** An inner join can leave the terms that DuckDB does not know to a filter, if some term remains to join on. */
function splitCondition(node: Join): { readonly join: Join; readonly rest: Expr } | undefined {
  if (node.type !== "inner" || !node.condition) return undefined;
  const terms = conjuncts(node.condition);
  const listed = terms.filter((term) => isListed(term, 1));
  const join = { ...node, condition: listed.length > 0 ? allOf(listed) : null };
  if (node.keys.length + listed.length === 0 || !isListedNode(join)) return undefined;
  return { join, rest: allOf(terms.filter((term) => !listed.includes(term))) };
}

function scanOf(id: string, fields: readonly Field[]): Scan {
  const watermark = literal(null, timestampLtz(3));
  return build.scan({ id, name: id, columns: fields, changes: "append", key: [], stored: true, watermark });
}
