/** The parts of a table's definition, for CREATE and for ALTER. */
import type { Identifier } from "../ast/expression.ts";
import type {
  Assignment,
  ColumnDefinition,
  Distribution,
  Freshness,
  MaterializedDefinition,
  RefreshMode,
  StartMode,
  TableClauses,
  TableElement,
} from "../ast/table.ts";
import type { Cursor } from "../cursor.ts";
import { dataType } from "./data-types.ts";
import { intervalLiteral } from "./intervals.ts";
import { optionalTemporal } from "./literals.ts";
import { optionList } from "./options.ts";

/** What follows each clause's first word, as the members that the clause sets. */
type ClauseRules<Clauses> = Readonly<Record<string, (cursor: Cursor) => Partial<Clauses>>>;

const TABLE_CLAUSES: ClauseRules<TableClauses> = {
  COMMENT: (cursor) => ({ comment: cursor.string() }),
  DISTRIBUTED: (cursor) => ({ distribution: distribution(cursor) }),
  PARTITIONED: (cursor) => {
    cursor.expect("BY");
    return { partitionBy: cursor.identifiers() };
  },
  WITH: (cursor) => ({ options: optionList(cursor) }),
};

type MaterializedClauses = Omit<MaterializedDefinition, "query">;

const MATERIALIZED_CLAUSES: ClauseRules<MaterializedClauses> = {
  ...TABLE_CLAUSES,
  START_MODE: (cursor) => ({ startMode: startMode(cursor) }),
  FRESHNESS: (cursor) => ({ freshness: freshness(cursor) }),
  REFRESH_MODE: (cursor) => ({ refreshMode: refreshMode(cursor) }),
};

export function tableClauses(cursor: Cursor): TableClauses {
  return inAnyOrder(cursor, TABLE_CLAUSES, columnList(cursor));
}

export function materializedDefinition(cursor: Cursor): MaterializedDefinition {
  const defaults: MaterializedClauses = { ...columnList(cursor), startMode: null, freshness: null, refreshMode: null };
  const clauses = inAnyOrder(cursor, MATERIALIZED_CLAUSES, defaults);
  cursor.expect("AS");
  return { ...clauses, query: cursor.query() };
}

export function atMaterializedDefinition(cursor: Cursor): boolean {
  return ["AS", "(", ...Object.keys(MATERIALIZED_CLAUSES)].some((key) => cursor.at(key));
}

function inAnyOrder<Clauses>(cursor: Cursor, rules: ClauseRules<Clauses>, defaults: Clauses): Clauses {
  const seen = new Set<string>();
  let clauses = defaults;
  for (;;) {
    if (seen.has(cursor.peek().key)) cursor.reject(`The ${cursor.peek().key} clause is given twice.`);
    const word = cursor.acceptOneOf(Object.keys(rules));
    if (!word) return clauses;
    seen.add(word);
    clauses = { ...clauses, ...rules[word](cursor) };
  }
}

/** The list after the table's name, with the other clauses empty. */
function columnList(cursor: Cursor): TableClauses {
  const none = { elements: [], columnNames: [], comment: null, distribution: null, partitionBy: [], options: [] };
  if (!cursor.at("(")) return none;
  if ([",", ")"].includes(cursor.peek(2).key)) return { ...none, columnNames: cursor.identifiers() };
  return { ...none, elements: cursor.parenthesizedList(() => tableElement(cursor, false)).flat() };
}

/** One element, or two for a column that declares itself the key. */
export function tableElement(cursor: Cursor, takesPosition: boolean): TableElement[] {
  const start = cursor.start;
  if (cursor.accept("WATERMARK", "FOR")) {
    const column = cursor.identifier("a column name");
    cursor.expect("AS");
    return [{ kind: "watermark", column, expression: cursor.expression(), span: cursor.spanFrom(start) }];
  }
  if (cursor.at("PERIOD", "FOR")) cursor.refuse("PERIOD FOR SYSTEM_TIME");
  if (atConstraint(cursor)) return [primaryKey(cursor, () => cursor.identifiers())];
  const name = cursor.identifier("a column name");
  const body = columnBody(cursor, name);
  const keys = atConstraint(cursor) ? [primaryKey(cursor, () => [name])] : [];
  if (cursor.at("DEFAULT"))
    cursor.refuse("A column's DEFAULT", "Give the value in the INSERT, or read it with COALESCE.");
  const comment = cursor.accept("COMMENT") ? cursor.string() : null;
  const position = takesPosition ? columnPosition(cursor) : null;
  return [{ ...body, name, comment, position, span: cursor.spanFrom(start) }, ...keys];
}

function columnBody(cursor: Cursor, { name }: Identifier) {
  if (cursor.accept("AS")) return { kind: "computed", expression: cursor.expression() } as const;
  const type = dataType(cursor);
  if (!cursor.accept("METADATA")) return { kind: "physical", type } as const;
  const key = cursor.accept("FROM") ? cursor.key("a metadata key") : name;
  return { kind: "metadata", type, key, virtual: cursor.accept("VIRTUAL") } as const;
}

function columnPosition(cursor: Cursor): ColumnDefinition["position"] {
  if (cursor.accept("FIRST")) return "first";
  return cursor.accept("AFTER") ? cursor.identifier("a column name") : null;
}

function atConstraint(cursor: Cursor): boolean {
  if (cursor.at("CONSTRAINT")) return ["PRIMARY", "UNIQUE"].includes(cursor.peek(2).key);
  return cursor.at("PRIMARY", "KEY") || (cursor.at("UNIQUE") && ["(", ",", ")", "NOT"].includes(cursor.peek(1).key));
}

function primaryKey(cursor: Cursor, keyColumns: () => Identifier[]): TableElement {
  const start = cursor.start;
  const name = cursor.accept("CONSTRAINT") ? cursor.identifier() : null;
  if (cursor.at("UNIQUE")) cursor.refuse("A UNIQUE constraint", "Declare a PRIMARY KEY (…) NOT ENFORCED.");
  cursor.expect("PRIMARY", "KEY");
  const columns = keyColumns();
  if (cursor.at("ENFORCED")) cursor.refuse("An ENFORCED key", "Write NOT ENFORCED.");
  cursor.accept("NOT", "ENFORCED");
  return { kind: "primaryKey", name, columns, span: cursor.spanFrom(start) };
}

export function distribution(cursor: Cursor): Distribution {
  const start = cursor.start;
  const hasColumns = cursor.accept("BY");
  const algorithm = hasColumns ? cursor.acceptOneOf(["HASH", "RANGE"]) : null;
  const columns = hasColumns ? cursor.identifiers() : [];
  const buckets = cursor.accept("INTO") ? cursor.integer("a number of buckets", 1, 2 ** 31 - 1) : null;
  if (buckets) cursor.expect("BUCKETS");
  else if (!hasColumns) cursor.fail("BY or INTO");
  return { algorithm, columns, buckets, span: cursor.spanFrom(start) };
}

export function freshness(cursor: Cursor): Freshness {
  cursor.expect("=");
  const start = cursor.start;
  if (cursor.accept("DOWNSTREAM")) return { kind: "downstream", span: cursor.spanFrom(start) };
  if (!cursor.at("INTERVAL")) {
    cursor.fail("an interval literal, such as INTERVAL '5' MINUTE, or DOWNSTREAM as the FRESHNESS");
  }
  return intervalLiteral(cursor);
}

export function refreshMode(cursor: Cursor): RefreshMode {
  cursor.expect("=");
  return cursor.expectOneOf(["CONTINUOUS", "FULL"]);
}

function startMode(cursor: Cursor): StartMode {
  cursor.expect("=");
  const start = cursor.start;
  const kinds = ["FROM_BEGINNING", "FROM_NOW", "FROM_TIMESTAMP"];
  const word = cursor.expectOneOf([...kinds, ...kinds.map((kind) => `RESUME_OR_${kind}`)]);
  const resume = !kinds.includes(word);
  if (word.endsWith("FROM_BEGINNING")) return { kind: "FROM_BEGINNING", resume, span: cursor.spanFrom(start) };
  if (word.endsWith("FROM_NOW")) {
    const interval = cursor.at("(") ? cursor.parenthesized(intervalLiteral) : null;
    return { kind: "FROM_NOW", resume, interval, span: cursor.spanFrom(start) };
  }
  const timestamp = cursor.parenthesized(
    () => (cursor.peek().key.startsWith("TIMESTAMP") && optionalTemporal(cursor)) || cursor.fail("a TIMESTAMP literal"),
  );
  return { kind: "FROM_TIMESTAMP", resume, timestamp, span: cursor.spanFrom(start) };
}

export function assignment(cursor: Cursor): Assignment {
  const column = cursor.identifier("a column name");
  cursor.expect("=");
  return { column, value: cursor.expression(), span: cursor.spanFrom(column.span.start) };
}

/** Empty if there is no PARTITION clause. */
export function partition(cursor: Cursor): Assignment[] {
  return cursor.accept("PARTITION") ? cursor.parenthesizedList(assignment) : [];
}
