/** Prints queries, a clause to a line. */
import { quoteName } from "../../types/sql-type.ts";
import type { Expression, Identifier } from "../ast/expression.ts";
import type {
  ChangelogTable,
  FileClauses,
  GroupingElement,
  JoinedTable,
  PivotTable,
  Query,
  Select,
  SetOperation,
  SingleTable,
  TableAlias,
  TableExpression,
  UnparsedQuery,
  UnpivotTable,
  WindowTable,
} from "../ast/query.ts";
import { ExpressionPrinter } from "./expressions.ts";
import { matchClauses } from "./match.ts";
import { dotted, fieldList, hintComment, lines, nameList, quoteString, words } from "./text.ts";
import { parsed } from "./unparsed.ts";

const expressions = new ExpressionPrinter(printQuery);

export function printExpression(expression: Expression): string {
  return expressions.print(expression);
}

export function printQuery(query: Query | UnparsedQuery): string {
  switch (query.kind) {
    case "unparsed":
      return printQuery(parsed<Query>(query));
    case "select":
      return select(query);
    case "values":
      return `VALUES ${query.rows.map((row) => `(${expressions.list(row.values)})`).join(", ")}`;
    case "setOperation":
      return setOperation(query);
    case "ordered":
      return lines(
        term(query.query, query.query.kind === "setOperation"),
        expressions.orderBy(query.orderBy),
        clause("LIMIT", query.limit),
        clause("OFFSET", query.offset),
      );
    case "with": {
      const definitions = query.definitions.map((each) => `${aliasName(each.alias)} AS (${printQuery(each.query)})`);
      return lines(`WITH ${definitions.join(",\n")}`, printQuery(query.query));
    }
  }
}

/** Empty if there is no expression. */
export function clause(keyword: string, expression: Expression | null): string {
  return expression ? `${keyword} ${printExpression(expression)}` : "";
}

function setOperation({ operator, all, left, right }: SetOperation): string {
  const continuesLeft = left.kind === "setOperation" && (operator !== "INTERSECT" || left.operator === "INTERSECT");
  return lines(term(left, continuesLeft), words(operator, all && "ALL"), term(right, false));
}

function term(query: Query, standsBare: boolean): string {
  return standsBare || query.kind === "select" || query.kind === "values"
    ? printQuery(query)
    : `(${printQuery(query)})`;
}

function select(query: Select): string {
  const items = query.items.map(({ expression, alias }) => named(printExpression(expression), alias));
  const windows = query.windows.map(({ name, window }) => `${quoteName(name.name)} AS ${expressions.window(window)}`);
  return lines(
    words("SELECT", hintComment(query.hints), query.distinct && "DISTINCT", items.join(", ")),
    query.from && `FROM ${table(query.from)}`,
    clause("WHERE", query.where),
    query.groupBy &&
      words("GROUP BY", query.hasDistinctSets === true && "DISTINCT", query.groupBy.map(grouping).join(", ")),
    clause("HAVING", query.having),
    windows.length > 0 && `WINDOW ${windows.join(", ")}`,
    clause("QUALIFY", query.qualify),
  );
}

function grouping(element: GroupingElement): string {
  if (element.kind === "keys") {
    const keys = expressions.list(element.keys);
    // Without its parentheses, a call of one of these names would be read as the grouping.
    return element.keys.length === 1 && !/^(?:ROLLUP|CUBE)\(/.test(keys) ? keys : `(${keys})`;
  }
  const keyword = element.kind === "sets" ? "GROUPING SETS" : element.kind.toUpperCase();
  return `${keyword} (${element.elements.map(grouping).join(", ")})`;
}

function table(from: TableExpression): string {
  return from.kind === "join" ? join(from) : words(bareTable(from), from.alias && `AS ${aliasName(from.alias)}`);
}

function bareTable(from: SingleTable): string {
  switch (from.kind) {
    case "table":
      return words(
        from.files ? path(from.files) : dotted(from.name.parts),
        hintComment(from.hints),
        clause("FOR SYSTEM_TIME AS OF", from.asOf),
      );
    case "derived":
      return words(from.lateral && "LATERAL", `(${printQuery(from.query)})`);
    case "unnest":
      return words(
        `${from.isCall ? "LATERAL TABLE" : "UNNEST"}(${expressions.list(from.collections)})`,
        from.ordinality && "WITH ORDINALITY",
      );
    case "window":
      return windowFunction(from);
    case "match":
      return `${bareTable(from.input)} MATCH_RECOGNIZE (\n${matchClauses(from, expressions)})`;
    case "changelog":
      return changelogFunction(from);
    case "pivot":
      return pivot(from);
    case "unpivot":
      return unpivot(from);
  }
}

function path({ path, columns, infers, partitionBy }: FileClauses): string {
  return words(
    quoteString(path),
    columns.length > 0 && (infers ? `(*, ${fieldList(columns).slice(1)}` : fieldList(columns)),
    partitionBy.length > 0 && `PARTITIONED BY (${partitionBy.map(quoteName).join(", ")})`,
  );
}

function pivot({ input, aggregates, axes, cells }: PivotTable): string {
  const calls = aggregates.map(({ expression, alias }) => named(printExpression(expression), alias));
  const listed = cells.map(({ values, alias }) => named(`(${expressions.list(values)})`, alias));
  return `${table(input)} PIVOT (${calls.join(", ")} FOR ${nameList(axes)} IN (${listed.join(", ")}))`;
}

function unpivot({ input, includesNulls, measures, axes, cells }: UnpivotTable): string {
  const listed = cells.map(({ columns, values }) =>
    words(nameList(columns), values.length > 0 && `AS (${expressions.list(values)})`),
  );
  const clauses = `(${nameList(measures)} FOR ${nameList(axes)} IN (${listed.join(", ")}))`;
  return words(table(input), "UNPIVOT", includesNulls && "INCLUDE NULLS", clauses);
}

function named(text: string, alias: Identifier | null): string {
  return words(text, alias && `AS ${quoteName(alias.name)}`);
}

function tableArgument({ input, partitionBy }: WindowTable | ChangelogTable): string {
  return words(
    input.kind === "table" && "TABLE",
    bareTable(input),
    partitionBy.length > 0 && `PARTITION BY (${partitionBy.map((column) => dotted(column.parts)).join(", ")})`,
  );
}

function changelogFunction(node: ChangelogTable): string {
  const { name, orderBy, op, mapping, policy } = node;
  // Flink takes several columns only in parentheses.
  const order = orderBy.length > 0 && `ORDER BY (${expressions.orderItems(orderBy)})`;
  const args = [
    words("input =>", tableArgument(node), order),
    op && `op => DESCRIPTOR(${quoteName(op.name)})`,
    clause("op_mapping =>", mapping),
    clause(name === "FROM_CHANGELOG" ? "error_handling =>" : "produces_full_deletes =>", policy),
  ];
  return `${name}(${args.filter(Boolean).join(", ")})`;
}

function windowFunction(node: WindowTable): string {
  const { shape, time, size, step, offset } = node;
  const durations = expressions.list([step, size, offset].filter((duration) => duration !== null));
  return `TABLE(${shape}(${tableArgument(node)}, DESCRIPTOR(${quoteName(time.name)}), ${durations}))`;
}

function join({ type, left, right, condition }: JoinedTable): string {
  const joined = words(
    condition?.kind === "natural" && "NATURAL",
    `${type.toUpperCase()} JOIN`,
    right.kind === "join" ? `(${table(right)})` : table(right),
    condition?.kind === "on" && clause("ON", condition.predicate),
    condition?.kind === "using" && `USING ${nameList(condition.columns)}`,
  );
  return lines(table(left), joined);
}

function aliasName({ name, columns }: TableAlias): string {
  return words(quoteName(name.name), nameList(columns));
}
