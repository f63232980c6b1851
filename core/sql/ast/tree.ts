/** Walking trees of plain data, such as syntax, without naming every kind of node. */
import type { FunctionCall, Name, Parameter } from "./expression.ts";
import type { Hint, NamedTable, Option, Query, UnparsedQuery, WithQuery } from "./query.ts";
import type { Statement } from "./statement.ts";

interface Kinded {
  readonly kind?: string;
}

/** A copy of the tree, in which `change` has had each object once it has had all those inside it. */
export function rewriteTree<T, Node extends Kinded>(tree: T, change: (node: Node) => Node): T {
  if (!isBranch(tree)) return tree;
  if (Array.isArray(tree)) return tree.map((child) => rewriteTree(child, change)) as T;
  const children = Object.entries(tree).map(([key, child]) => [key, rewriteTree(child, change)]);
  return change(Object.fromEntries(children)) as Kinded as T;
}

/** Every object in the tree, itself included. */
export function branchesOf(tree: unknown): object[] {
  const branches = isBranch(tree) ? [tree] : [];
  for (const branch of branches) for (const child of Object.values(branch)) if (isBranch(child)) branches.push(child);
  return branches;
}

export function hintsIn(tree: unknown): Hint[] {
  return branchesOf(tree).flatMap((node) => ("hints" in node ? (node.hints as Hint[]) : []));
}

export function parametersIn(tree: unknown): Parameter[] {
  return branchesOf(tree).filter((node: Kinded): node is Parameter => node.kind === "parameter");
}

export function pathTablesIn(tree: unknown): Required<NamedTable>[] {
  return branchesOf(tree).filter(
    (node: Kinded): node is Required<NamedTable> => node.kind === "table" && "files" in node,
  );
}

/** One name of one to three parts for each call, built-in or not. */
export function functionNamesIn(tree: unknown): string[][] {
  return branchesOf(tree).flatMap((node: Kinded) => {
    if (node.kind === "unparsed") return (node as UnparsedQuery).calls ?? [];
    return node.kind === "call" ? [partsOfCall(node as FunctionCall)] : [];
  });
}

export function partsOfCall({ name }: FunctionCall): string[] {
  return [...(name.qualifier ?? []), name.name];
}

export function hintedOptions(hints: readonly Hint[]): Option[] {
  return hints.flatMap(({ name, options }) => (name === "OPTIONS" ? options : []));
}

/** The names in the query that the catalog must resolve: not those that WITH has given. */
export function tableNamesIn(query: Query | UnparsedQuery | Statement): readonly Name[] {
  return query.kind === "unparsed" ? (query.names ?? []) : namesIn(query, []);
}

function namesIn(node: unknown, given: readonly string[]): Name[] {
  if (!isBranch(node)) return [];
  if (node.kind === "table") {
    const { name, files } = node as NamedTable;
    return files || (name.parts.length === 1 && given.includes(name.parts[0].name)) ? [] : [name];
  }
  if (node.kind !== "with") return Object.values(node).flatMap((child) => namesIn(child, given));
  const { definitions, query } = node as WithQuery;
  const aliases = definitions.map(({ alias }) => alias.name.name);
  return [...definitions.map((definition) => definition.query), query].flatMap((part, index) =>
    namesIn(part, [...given, ...aliases.slice(0, index)]),
  );
}

function isBranch(node: unknown): node is Kinded {
  return typeof node === "object" && node !== null && !(node instanceof Uint8Array);
}
