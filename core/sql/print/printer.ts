/**
 * Syntax trees to SQL that parses back to the same trees. The form is canonical: two texts that differ only
 * in layout, comments, quoting or the case of their keywords print alike.
 */

import { quoteName } from "../../types/sql-type.ts";
import type { CreateTable, Listing, ObjectKind, Statement } from "../ast/statement.ts";
import { printAccess } from "./access.ts";
import { functionClauses } from "./functions.ts";
import { clause, printExpression, printQuery } from "./queries.ts";
import {
  assignments,
  commentClause,
  materializedDefinition,
  partition,
  tableChange,
  tableClauses,
  withOptions,
} from "./tables.ts";
import { dotted, hintComment, lines, nameList, option, quoteString, words } from "./text.ts";

export { printExpression, printQuery, quoteString };

const REPLACING = { never: "CREATE", ifExists: "CREATE OR REPLACE", always: "REPLACE" } as const;
const PHRASES: Readonly<Partial<Record<ObjectKind | Listing, string>>> = {
  materializedTable: "MATERIALIZED TABLE",
  materializedTables: "MATERIALIZED TABLES",
  userFunctions: "USER FUNCTIONS",
};

export function printStatement(statement: Statement): string {
  const name = "name" in statement && dotted(statement.name.parts);
  const guardedName = words(
    "ifNotExists" in statement && statement.ifNotExists && "IF NOT EXISTS",
    "ifExists" in statement && statement.ifExists && "IF EXISTS",
    name,
  );
  const temporary = "temporary" in statement && statement.temporary && "TEMPORARY";
  switch (statement.kind) {
    case "query":
      return words(statement.isWatched === true && "WATCH", printQuery(statement.query));
    case "insert": {
      const target = words(
        dotted(statement.table.parts),
        hintComment(statement.hints),
        partition(statement.partition),
        nameList(statement.columns),
      );
      return lines(`INSERT ${statement.overwrite ? "OVERWRITE" : "INTO"} ${target}`, printQuery(statement.query));
    }
    case "update":
    case "delete": {
      const target = words(dotted(statement.table.parts), statement.alias && `AS ${quoteName(statement.alias.name)}`);
      const head =
        statement.kind === "update"
          ? `UPDATE ${target} SET ${assignments(statement.assignments)}`
          : `DELETE FROM ${target}`;
      return words(head, clause("WHERE", statement.where));
    }
    case "truncate":
      return `TRUNCATE TABLE ${dotted(statement.table.parts)}`;
    case "analyze": {
      const { table, partition, columns } = statement;
      const parts = partition.map(({ column, value }) => words(quoteName(column.name), clause("=", value)));
      const named = columns?.map(({ name }) => quoteName(name)).join(", ");
      return words(
        `ANALYZE TABLE ${dotted(table.parts)}`,
        parts.length > 0 && `PARTITION (${parts.join(", ")})`,
        "COMPUTE STATISTICS",
        named === undefined ? "FOR ALL COLUMNS" : named && `FOR COLUMNS ${named}`,
      );
    }
    case "statementSet":
      return lines(
        "EXECUTE STATEMENT SET BEGIN",
        ...statement.inserts.map((insert) => `${printStatement(insert)};`),
        "END",
      );
    case "createCatalog":
    case "createDatabase": {
      const head = `CREATE ${statement.kind === "createCatalog" ? "CATALOG" : "DATABASE"} ${guardedName}`;
      return lines(head, commentClause(statement.comment), withOptions(statement.options));
    }
    case "createTable":
      return createTable(words(REPLACING[statement.replace], temporary, "TABLE", guardedName), statement);
    case "createView": {
      const head = words(
        "CREATE",
        statement.orReplace && "OR REPLACE",
        temporary,
        "VIEW",
        guardedName,
        nameList(statement.columnNames),
      );
      return lines(head, commentClause(statement.comment), `AS ${printQuery(statement.query)}`);
    }
    case "createFunction": {
      const kind = statement.form === "aggregate" ? "AGGREGATE FUNCTION" : "FUNCTION";
      return (
        words("CREATE", statement.orReplace && "OR REPLACE", temporary, kind, guardedName) + functionClauses(statement)
      );
    }
    case "createMaterializedTable":
      return materializedDefinition(
        words("CREATE", statement.orAlter && "OR ALTER", "MATERIALIZED TABLE", guardedName),
        statement.definition,
      );
    case "alterCatalog":
    case "alterDatabase": {
      const { change } = statement;
      const head = `ALTER ${statement.kind === "alterCatalog" ? "CATALOG" : "DATABASE"} ${name}`;
      return words(head, change.kind === "setComment" ? commentClause(change.comment) : tableChange(change));
    }
    case "alterTable":
      return `ALTER TABLE ${guardedName} ${tableChange(statement.change)}`;
    case "alterView": {
      const { change } = statement;
      return `ALTER VIEW ${name} ${change.kind === "redefine" ? `AS ${printQuery(change.query)}` : tableChange(change)}`;
    }
    case "alterMaterializedTable": {
      const { change } = statement;
      const head = `ALTER MATERIALIZED TABLE ${guardedName}`;
      return change.kind === "redefine"
        ? materializedDefinition(head, change.definition)
        : words(head, tableChange(change));
    }
    case "drop":
      return words("DROP", temporary, phrase(statement.object), guardedName, statement.cascade && "CASCADE");
    case "show": {
      const { listing, from, like } = statement;
      const pattern =
        like && words(like.negated && "NOT", like.ignoreCase ? "ILIKE" : "LIKE", quoteString(like.pattern));
      return words("SHOW", phrase(listing), from && `FROM ${dotted(from.parts)}`, pattern);
    }
    case "showCurrent":
      return `SHOW CURRENT ${phrase(statement.object)}`;
    case "showCreate":
      return words("SHOW CREATE", statement.orAlter && "OR ALTER", phrase(statement.object), name);
    case "showPartitions":
      return words("SHOW PARTITIONS", dotted(statement.table.parts), partition(statement.partition));
    case "describe":
      return words(
        "DESCRIBE",
        statement.object !== "table" && phrase(statement.object),
        statement.extended && "EXTENDED",
        name,
      );
    case "describeQuery":
      return `DESCRIBE (${printQuery(statement.query)})`;
    case "describeJob":
      return `DESCRIBE JOB ${quoteString(statement.jobId)}`;
    case "explain":
      return words("EXPLAIN", statement.details.join(", "), printStatement(statement.statement));
    case "explainMaterializedTable":
      return words("EXPLAIN", statement.details.join(", "), "MATERIALIZED TABLE", name);
    case "use":
      return words("USE", statement.object === "catalog" && "CATALOG", name);
    case "set":
      return words("SET", statement.option && option(statement.option));
    case "reset":
      return words("RESET", statement.key !== null && quoteString(statement.key));
    case "flush":
      return words("FLUSH", statement.table && dotted(statement.table.parts));
    case "drain":
      return "FLUSH WITH DRAIN";
    case "assert":
      return `ASSERT (${printQuery(statement.actual)}) EQUALS (${statement.expected ? printQuery(statement.expected) : ""})`;
    case "resumeJob":
      return words("RESUME JOB", quoteString(statement.jobId), withOptions(statement.options));
    case "stopJob":
      return words(
        "STOP JOB",
        quoteString(statement.jobId),
        statement.savepoint && "WITH SAVEPOINT",
        statement.drain && "WITH DRAIN",
      );
    default:
      return printAccess(statement);
  }
}

function phrase(kind: keyof typeof PHRASES): string {
  return PHRASES[kind] ?? kind.toUpperCase();
}

function createTable(head: string, statement: CreateTable): string {
  const { like, query } = statement;
  const likeOptions = like?.options.map(({ strategy, feature }) => `${strategy} ${feature}`).join(" ") ?? "";
  return lines(
    head + tableClauses(statement),
    like && words("LIKE", dotted(like.source.parts), likeOptions && `(${likeOptions})`),
    query && `AS ${printQuery(query)}`,
  );
}
