/** The operators that work on each row by itself. */
import type { Changelog, Filter, Plan, Project, TimeCheck, UnaryPlan, Union } from "../../plan/nodes/plan.ts";
import { readsUpserts, uniqueKeys } from "../../plan/properties.ts";
import { ANY, defineOperator, inputFrom, SINGLE, type Unary } from "./definition.ts";

const STATELESS = { variants: { stateless: {} }, state: () => ({}), distribution: () => [ANY] };

/** For a node that leaves nothing to choose. */
export function stateless<Node extends UnaryPlan>() {
  const lower = ({ input, ...node }: Node) =>
    ({ ...node, kind: node.kind as Node["kind"], variant: "stateless", input: inputFrom(input) }) as const;
  return defineOperator({ ...STATELESS, lower });
}

export type Link = Unary<Filter> | Unary<Project>;

/** A run of filters and projections is one operator, which has the kind of its last link. */
export const chain = defineOperator({
  ...STATELESS,
  lower(last: Filter | Project) {
    const links = linksUpTo(last).map((link): Link => ({ ...link, input: inputFrom(link.input) }));
    return { kind: last.kind, variant: "stateless", links } as const;
  },
  inputs: (last) => [linksUpTo(last)[0].input],
});

function linksUpTo(last: Plan): (Filter | Project)[] {
  const links: (Filter | Project)[] = [];
  for (let node = last; node.kind === "filter" || node.kind === "project"; node = node.input) links.push(node);
  return links.reverse();
}

export const union = defineOperator({
  ...STATELESS,
  lower: ({ kind, inputs }: Union) => ({ kind, variant: "stateless", ports: inputs.length }) as const,
  distribution: ({ ports }) => Array.from({ length: ports }, () => ANY),
});

export const changelog = defineOperator({
  lower({ kind, input, partition, fields }: Changelog) {
    const key: readonly number[] | undefined = uniqueKeys(input)[0] ?? (partition.length > 0 ? partition : undefined);
    return { kind, variant: "consolidating", input: inputFrom(input), key, fields } as const;
  },
  variants: { consolidating: { emitsAtFlush: true } },
  state: () => ({}),
  distribution: () => [SINGLE],
});

export const timeCheck = defineOperator({
  ...STATELESS,
  lower: (node: TimeCheck) => ({ ...stateless<TimeCheck>().lower(node), readsUpserts: readsUpserts(node.input) }),
});
