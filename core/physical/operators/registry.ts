import type { Expand, LookupJoin, Plan, Repeat, Unnest, Window } from "../../plan/nodes/plan.ts";
import { aggregate } from "./aggregate.ts";
import {
  type OperatorDefinition,
  type OperatorSpec,
  REGISTERS,
  type StateSchema,
  type StateSchemas,
  type Traits,
} from "./definition.ts";
import { join } from "./join.ts";
import { scan, values } from "./leaves.ts";
import { match } from "./match.ts";
import { normalize } from "./normalize.ts";
import { number, rank, sort } from "./order.ts";
import { over } from "./over.ts";
import { chain, changelog, stateless, timeCheck, union } from "./stateless.ts";
import { temporalJoin } from "./temporal-join.ts";
import { clockFilter, session } from "./time.ts";

type Kind = Plan["kind"];

export const OPERATORS = {
  scan,
  values,
  project: chain,
  filter: chain,
  expand: stateless<Expand>(),
  union,
  repeat: stateless<Repeat>(),
  changelog,
  unnest: stateless<Unnest>(),
  window: stateless<Window>(),
  timeCheck,
  number,
  sort,
  rank,
  normalize,
  aggregate,
  over,
  join,
  temporalJoin,
  lookupJoin: stateless<LookupJoin>(),
  session,
  match,
  clockFilter,
} satisfies { [K in Kind]: OperatorDefinition<Extract<Plan, { kind: K }>, OperatorSpec, StateSchemas> };

/** All that an operator of this kind is made from. */
export type Lowered<K extends Kind = Kind> = K extends Kind
  ? ReturnType<(typeof OPERATORS)[K]["lower"]> &
      Pick<OperatorSpec, "forgets"> & { readonly state: ReturnType<(typeof OPERATORS)[K]["state"]> & StateSchemas }
  : never;

export function definitionOf({ kind }: { readonly kind: Kind }): OperatorDefinition<Plan, OperatorSpec, StateSchemas> {
  return OPERATORS[kind];
}

/** Jobs from formats 1 and 2 have the state of the general variants. A snapshot query has a single flush. */
export type Variants = "cheapest" | "general" | "singleFlush";

export function lowerNode(node: Plan, variants: Variants = "cheapest"): Lowered {
  const general = definitionOf(node).lower(node);
  if (variants === "general") return withState(general);
  const cheapest = cheapestFor(general);
  return variants === "cheapest"
    ? cheapest
    : withState(definitionOf(node).forSingleFlush?.(cheapest, node) ?? cheapest);
}

export function cheapestFor(spec: OperatorSpec): Lowered {
  return withState(definitionOf(spec).specialize?.(spec) ?? spec);
}

function withState(spec: OperatorSpec): Lowered {
  return { ...spec, state: stateOf(spec) } as Lowered;
}

/** The tables that today's code keeps for a spec. */
export function stateOf(spec: OperatorSpec): StateSchemas {
  return { ...definitionOf(spec).state(spec), ...(spec.forgets && { forgotten: REGISTERS }) };
}

export function traitsOf(spec: OperatorSpec): Traits {
  return definitionOf(spec).variants[spec.variant];
}

export function keepsState({ state }: Lowered): boolean {
  return Object.keys(state).length > 0;
}

/** For a table that the operator's variant is known to have. */
export function tableOf({ kind, state }: Lowered, name: string): StateSchema {
  const schema = state[name];
  if (!schema) throw new Error(`The plan of a ${kind} operator has no state table '${name}'`);
  return schema;
}
