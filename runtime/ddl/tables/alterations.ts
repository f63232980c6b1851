/** The forms of ALTER that tables and materialized tables share, applied to a table's clauses. */

import { didYouMean, UserError } from "../../../core/errors.ts";
import type { Expression, Identifier } from "../../../core/sql/ast/expression.ts";
import type { ColumnDefinition, Rename, TableChange, TableClauses, TableElement } from "../../../core/sql/ast/table.ts";
import { rewriteTree } from "../../../core/sql/ast/tree.ts";

export type ClauseChange = Exclude<TableChange, Rename>;

/** `clauses` must list all the table's columns, if the change is to any of them. */
export function alterClauses<T extends TableClauses>(clauses: T, change: ClauseChange): T {
  const { elements, options, distribution } = clauses;
  switch (change.kind) {
    case "setOptions":
      if (change.options.length === 0) throw new UserError("SET needs at least one option.");
      return {
        ...clauses,
        options: [...options.filter(({ key }) => !change.options.some((set) => set.key === key)), ...change.options],
      };
    case "resetOptions":
      if (change.keys.length === 0) throw new UserError("RESET needs at least one option.");
      if (change.keys.includes("connector")) throw new UserError("The option 'connector' cannot be reset.");
      return { ...clauses, options: options.filter(({ key }) => !change.keys.includes(key)) };
    case "add":
    case "modify":
      return {
        ...clauses,
        elements: change.elements.reduce((list, element) => withElement(list, element, change.kind), elements),
      };
    case "addDistribution":
    case "modifyDistribution":
      checkPresence("a distribution", distribution !== null, change.kind === "addDistribution" ? "absent" : "present");
      return { ...clauses, distribution: change.distribution };
    case "dropDistribution":
      checkPresence("a distribution", distribution !== null, "present");
      return { ...clauses, distribution: null };
    case "dropColumns":
      for (const column of change.columns) checkUnneeded(clauses, column);
      return {
        ...clauses,
        elements: change.columns.reduce((list, name) => list.toSpliced(indexOfColumn(list, name), 1), elements),
      };
    case "dropWatermark":
      return { ...clauses, elements: without(elements, "watermark") };
    case "dropPrimaryKey":
      return { ...clauses, elements: without(elements, "primaryKey") };
    case "dropConstraint":
      if (!elements.some((element) => element.kind === "primaryKey" && element.name?.name === change.name.name)) {
        throw new UserError(`The table has no constraint '${change.name.name}'.`, change.name.span);
      }
      return { ...clauses, elements: without(elements, "primaryKey") };
  }
}

/** The column is also renamed in the key, the watermark, the computed columns, the partitioning and the distribution. */
export function withColumnRenamed(clauses: TableClauses, from: Identifier, to: Identifier): TableClauses {
  const { elements, partitionBy, distribution } = clauses;
  indexOfColumn(elements, from);
  if (elements.some((element) => isColumn(element) && element.name.name === to.name)) {
    throw new UserError(`The column '${to.name}' already exists.`, to.span);
  }
  const renamed = (name: Identifier): Identifier => (name.name === from.name ? to : name);
  const within = (expression: Expression): Expression =>
    rewriteTree(expression, (node: Expression) =>
      node.kind === "name" ? { ...node, parts: node.parts.with(0, renamed(node.parts[0])) } : node,
    );
  const element = (old: TableElement): TableElement => {
    switch (old.kind) {
      case "primaryKey":
        return { ...old, columns: old.columns.map(renamed) };
      case "watermark":
        return { ...old, column: renamed(old.column), expression: within(old.expression) };
      case "computed":
        return { ...old, name: renamed(old.name), expression: within(old.expression) };
      default:
        return { ...old, name: renamed(old.name) };
    }
  };
  return {
    ...clauses,
    elements: elements.map(element),
    partitionBy: partitionBy.map(renamed),
    distribution: distribution && { ...distribution, columns: distribution.columns.map(renamed) },
  };
}

export function isColumn(element: TableElement): element is ColumnDefinition {
  return element.kind !== "watermark" && element.kind !== "primaryKey";
}

const NOUNS = { watermark: "a watermark", primaryKey: "a PRIMARY KEY" } as const;

function withElement(
  elements: readonly TableElement[],
  element: TableElement,
  verb: "add" | "modify",
): readonly TableElement[] {
  if (!isColumn(element)) {
    const others = elements.filter(({ kind }) => kind !== element.kind);
    checkPresence(NOUNS[element.kind], others.length < elements.length, verb === "add" ? "absent" : "present");
    return [...others, element];
  }
  const { name, position } = element;
  if (verb === "add" && elements.some((other) => isColumn(other) && other.name.name === name.name)) {
    throw new UserError(`The column '${name.name}' already exists.`, name.span);
  }
  const oldIndex = verb === "add" ? elements.length : indexOfColumn(elements, name);
  const others = elements.toSpliced(oldIndex, 1);
  const index = position === null ? oldIndex : position === "first" ? 0 : indexOfColumn(others, position) + 1;
  const old = elements[oldIndex] as ColumnDefinition | undefined;
  return others.toSpliced(index, 0, { ...element, comment: element.comment ?? old?.comment ?? null, position: null });
}

function indexOfColumn(elements: readonly TableElement[], { name, span }: Identifier): number {
  const index = elements.findIndex((element) => isColumn(element) && element.name.name === name);
  if (index >= 0) return index;
  const names = elements.filter(isColumn).map((column) => column.name.name);
  throw new UserError(`The table has no column '${name}'.${didYouMean(name, names)}`, span);
}

function checkUnneeded({ elements, partitionBy, distribution }: TableClauses, { name, span }: Identifier): void {
  const uses = {
    "the PRIMARY KEY": elements.flatMap((element) => (element.kind === "primaryKey" ? element.columns : [])),
    "the watermark": elements.flatMap((element) => (element.kind === "watermark" ? element.column : [])),
    "the partitioning": partitionBy,
    "the distribution": distribution?.columns ?? [],
  };
  const [user] = Object.entries(uses).find(([, columns]) => columns.some((column) => column.name === name)) ?? [];
  if (user) throw new UserError(`Cannot drop the column '${name}', as ${user} uses it.`, span);
}

function without(elements: readonly TableElement[], kind: keyof typeof NOUNS): TableElement[] {
  const others = elements.filter((element) => element.kind !== kind);
  checkPresence(NOUNS[kind], others.length < elements.length, "present");
  return others;
}

function checkPresence(noun: string, isPresent: boolean, expected: "present" | "absent"): void {
  if (isPresent === (expected === "present")) return;
  throw new UserError(isPresent ? `The table already has ${noun}. Use MODIFY.` : `The table does not have ${noun}.`);
}
