/** Prints the clauses that define and alter tables, in the order of Flink's grammar. */
import { quoteName, typeName } from "../../types/sql-type.ts";
import type { Option } from "../ast/query.ts";
import type {
  Assignment,
  ColumnDefinition,
  Distribution,
  Freshness,
  MaterializedDefinition,
  MaterializedTableChange,
  PlainTableChange,
  StartMode,
  TableClauses,
  TableElement,
} from "../ast/table.ts";
import { printExpression, printQuery } from "./queries.ts";
import { dotted, lines, nameList, option, quoteString, words } from "./text.ts";

/** What follows the table's name, starting with the space or the line break. */
export function tableClauses({
  elements,
  columnNames,
  comment,
  distribution,
  partitionBy,
  options,
}: TableClauses): string {
  const columns = elements.length > 0 ? block(elements.map(element)) : nameList(columnNames);
  const clauses = lines(
    commentClause(comment),
    distribution && `DISTRIBUTED ${distributionBody(distribution)}`,
    partitionBy.length > 0 && `PARTITIONED BY ${nameList(partitionBy)}`,
    withOptions(options),
  );
  return (columns && ` ${columns}`) + (clauses && `\n${clauses}`);
}

export function materializedDefinition(head: string, definition: MaterializedDefinition): string {
  return lines(
    head + tableClauses(definition),
    definition.startMode && `START_MODE = ${startMode(definition.startMode)}`,
    definition.freshness && freshness(definition.freshness),
    definition.refreshMode && `REFRESH_MODE = ${definition.refreshMode}`,
    `AS ${printQuery(definition.query)}`,
  );
}

export function tableChange(change: Exclude<PlainTableChange | MaterializedTableChange, { kind: "redefine" }>): string {
  switch (change.kind) {
    case "setOptions":
      return `SET (${change.options.map(option).join(", ")})`;
    case "resetOptions":
      return `RESET (${change.keys.map(quoteString).join(", ")})`;
    case "rename":
      return `RENAME TO ${dotted(change.to.parts)}`;
    case "renameColumn":
      return `RENAME ${quoteName(change.from.name)} TO ${quoteName(change.to.name)}`;
    case "add":
    case "modify":
      return `${change.kind.toUpperCase()} ${block(change.elements.map(element))}`;
    case "addDistribution":
      return `ADD DISTRIBUTION ${distributionBody(change.distribution)}`;
    case "modifyDistribution":
      return `MODIFY DISTRIBUTION ${distributionBody(change.distribution)}`;
    case "dropColumns":
      return `DROP ${nameList(change.columns)}`;
    case "dropConstraint":
      return `DROP CONSTRAINT ${quoteName(change.name.name)}`;
    case "dropPrimaryKey":
      return "DROP PRIMARY KEY";
    case "dropWatermark":
      return "DROP WATERMARK";
    case "dropDistribution":
      return "DROP DISTRIBUTION";
    case "addPartitions":
      return words(
        "ADD",
        change.ifNotExists && "IF NOT EXISTS",
        ...change.partitions.map(({ values, options }) => words(partition(values), withOptions(options))),
      );
    case "dropPartitions":
      return words("DROP", change.ifExists && "IF EXISTS", change.partitions.map(partition).join(", "));
    case "suspend":
    case "rebuild":
    case "rollback":
      return change.kind.toUpperCase();
    case "resume":
      return words("RESUME", withOptions(change.options));
    case "refresh":
      return words("REFRESH", partition(change.partition));
    case "setFreshness":
      return `SET ${freshness(change.freshness)}`;
    case "setRefreshMode":
      return `SET REFRESH_MODE = ${change.refreshMode}`;
  }
}

export function withOptions(options: readonly Option[]): string {
  return options.length > 0 ? `WITH ${block(options.map(option))}` : "";
}

export function commentClause(comment: string | null): string {
  return comment === null ? "" : `COMMENT ${quoteString(comment)}`;
}

export function assignments(values: readonly Assignment[]): string {
  return values.map(({ column, value }) => `${quoteName(column.name)} = ${printExpression(value)}`).join(", ");
}

export function partition(values: readonly Assignment[]): string {
  return values.length > 0 ? `PARTITION (${assignments(values)})` : "";
}

function block(items: readonly string[]): string {
  return `(\n  ${items.join(",\n  ")}\n)`;
}

function element(item: TableElement): string {
  if (item.kind === "watermark") {
    return `WATERMARK FOR ${quoteName(item.column.name)} AS ${printExpression(item.expression)}`;
  }
  if (item.kind === "primaryKey") {
    return words(
      item.name && `CONSTRAINT ${quoteName(item.name.name)}`,
      "PRIMARY KEY",
      nameList(item.columns),
      "NOT ENFORCED",
    );
  }
  const position = item.position === "first" ? "FIRST" : item.position && `AFTER ${quoteName(item.position.name)}`;
  return words(quoteName(item.name.name), columnBody(item), commentClause(item.comment), position);
}

function columnBody(column: ColumnDefinition): string {
  if (column.kind === "computed") return `AS ${printExpression(column.expression)}`;
  if (column.kind === "physical") return typeName(column.type);
  const source = column.key !== column.name.name && `FROM ${quoteString(column.key)}`;
  return words(typeName(column.type), "METADATA", source, column.virtual && "VIRTUAL");
}

function distributionBody({ algorithm, columns, buckets }: Distribution): string {
  const by = columns.length > 0 && `BY ${algorithm ?? ""}${nameList(columns)}`;
  return words(by, buckets !== null && `INTO ${buckets} BUCKETS`);
}

function freshness(value: Freshness): string {
  return `FRESHNESS = ${value.kind === "downstream" ? "DOWNSTREAM" : printExpression(value)}`;
}

function startMode(mode: StartMode): string {
  const argument = mode.kind === "FROM_TIMESTAMP" ? mode.timestamp : mode.kind === "FROM_NOW" && mode.interval;
  return `${mode.resume ? "RESUME_OR_" : ""}${mode.kind}${argument ? `(${printExpression(argument)})` : ""}`;
}
