import type { Lowered } from "../physical/operators/registry.ts";
import { createAggregate } from "./aggregate/aggregate.ts";
import { createJoin } from "./join/join.ts";
import { createLookupJoin } from "./join/lookup-join.ts";
import { createTemporalJoin } from "./join/temporal-join.ts";
import { createMatch } from "./match/match.ts";
import { createNormalize } from "./normalize/normalize.ts";
import type { Operator, OperatorContext } from "./operator/operator.ts";
import { createRank } from "./order/rank.ts";
import { createSort } from "./order/sort.ts";
import { createOver } from "./over/over.ts";
import { createChain } from "./stateless/chain.ts";
import { createChangelog } from "./stateless/changelog.ts";
import { createExpand } from "./stateless/expand.ts";
import { createNumber } from "./stateless/number.ts";
import { createRepeat } from "./stateless/repeat.ts";
import { createUnion } from "./stateless/union.ts";
import { createUnnest } from "./stateless/unnest.ts";
import { createValues } from "./stateless/values.ts";
import { createClockFilter } from "./time/clock-filter.ts";
import { withForgetting } from "./time/forgetting.ts";
import { createSession } from "./time/session.ts";
import { createTimeCheck } from "./time/time-check.ts";
import { createWindow } from "./time/window.ts";

type Factory<Node> = (node: Node, context: OperatorContext) => Operator;

const FACTORIES: { readonly [K in Lowered["kind"]]: Factory<Lowered<K>> } = {
  // The dataflow picks a scan's columns from the batches of its source.
  scan: createUnion,
  values: createValues,
  project: createChain,
  filter: createChain,
  expand: createExpand,
  union: createUnion,
  repeat: createRepeat,
  changelog: createChangelog,
  unnest: createUnnest,
  window: createWindow,
  timeCheck: createTimeCheck,
  number: createNumber,
  sort: createSort,
  rank: createRank,
  normalize: createNormalize,
  aggregate: createAggregate,
  over: createOver,
  join: createJoin,
  temporalJoin: createTemporalJoin,
  lookupJoin: createLookupJoin,
  session: createSession,
  match: createMatch,
  clockFilter: createClockFilter,
};

export function createOperator(node: Lowered, context: OperatorContext, standIn?: Operator): Operator {
  const operator = standIn ?? (FACTORIES[node.kind] as Factory<Lowered>)(node, context);
  return node.forgets ? withForgetting(node.forgets, operator, context) : operator;
}
