import { aggregate, over } from "./aggregate.ts";
import type { NodeDefinition, UnaryDefinition } from "./definition.ts";
import { join, lookupJoin, temporalJoin } from "./join.ts";
import { scan, values } from "./leaves.ts";
import { match } from "./match.ts";
import { normalize } from "./normalize.ts";
import { number, rank, sort } from "./order.ts";
import type { Plan, UnaryPlan } from "./plan.ts";
import { changelog, expand, filter, project, repeat, union, unnest } from "./stateless.ts";
import { clockFilter, session, timeCheck, window } from "./time.ts";

type DefinitionOf<Node extends Plan> = Node extends UnaryPlan ? UnaryDefinition<Node> : NodeDefinition<Node>;

const NODES = {
  scan,
  values,
  project,
  filter,
  expand,
  union,
  repeat,
  changelog,
  unnest,
  window,
  timeCheck,
  number,
  sort,
  rank,
  normalize,
  aggregate,
  over,
  join,
  temporalJoin,
  lookupJoin,
  session,
  match,
  clockFilter,
} satisfies { [Node in Plan as Node["kind"]]: DefinitionOf<Node> };

export function nodeDefinition<Node extends UnaryPlan>(node: Node): UnaryDefinition<Node>;
export function nodeDefinition<Node extends Plan>(node: Node): NodeDefinition<Node>;
export function nodeDefinition({ kind }: Plan): NodeDefinition<Plan> {
  return NODES[kind];
}

type Flag = "keepsState" | "streams" | "runsInDuckDb";

/** The nodes that declare a flag. A switch over them must have a case for each new one that does. */
export type NodeThat<F extends Flag> = {
  [Node in Plan as Node["kind"]]: (typeof NODES)[Node["kind"]][F] extends true ? Node : never;
}[Plan["kind"]];

export function declares<F extends Flag>(node: Plan, flag: F): node is NodeThat<F> {
  return NODES[node.kind][flag];
}
