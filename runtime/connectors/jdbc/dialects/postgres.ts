/**
 * Postgres takes a batch as an array for each column, which it unnests. That upserts as fast as a COPY into a temporary
 * table would, and needs no such table, which a pooler or a missing privilege would rule out.
 */

import { pickColumns } from "../../../../core/batch/batch.ts";
import { UserError } from "../../../../core/errors.ts";
import type { Encoder } from "../../../../core/formats/format/encoder.ts";
import { jsonTextWriter } from "../../../../core/formats/json/encoder.ts";
import { postgresColumnWriter, postgresWriter, type TextStyle } from "../../../../core/formats/postgres/text-writer.ts";
import { postgresTypeName } from "../../../../core/formats/postgres/types.ts";
import {
  ByteFlag,
  type Envelope,
  escapingOf,
  type Part,
  templateEncoder,
} from "../../../../core/formats/text/assemble.ts";
import {
  bareTypeName,
  isInteger,
  isJsonShaped,
  isNumeric,
  isString,
  quoteName,
} from "../../../../core/types/sql-type.ts";
import type { Row } from "../../../../core/types/value.ts";
import { postgresName, postgresText } from "../../database/quoting.ts";
import { OWN_MARK, type Pair } from "../table/remote-table.ts";
import { type Dialect, LOCK_WAIT_SECONDS, listOf, orderClause, type StatementMaker, whereClause } from "./dialect.ts";
import { checkedName, describePostgresTable } from "./postgres-catalog.ts";

const DIVISION_BY_ZERO = "22012";

/** For an element of an array, whose text stands in a constant. */
const ELEMENT = escapingOf({
  quote: '"'.charCodeAt(0),
  bareLengths: [0, -1],
  ruleOf(byte) {
    if (byte === 0) return { flags: ByteFlag.Refused };
    const text = postgresText(String.fromCharCode(byte).replace(/["\\]/, "\\$&")).slice("E'".length, -1);
    return text.length > 1 ? { text } : {};
  },
});

export const postgres: Dialect = {
  name: (...parts) => postgresName(...parts.map(checkedName)),
  text: postgresText,
  holdsNul: false,
  describe: describePostgresTable,
  columnType: ({ type }) => postgresTypeName(type).replace(/^json$/, "jsonb"),
  tableEnding: (table) => `; COMMENT ON TABLE ${table} IS ${postgresText(OWN_MARK)}`,
  // A commit must be on disk once it is acknowledged. The keepalives free the locks of a writer that has vanished.
  beginWriting: `BEGIN; SET LOCAL lock_timeout = '${LOCK_WAIT_SECONDS}s'; SET LOCAL tcp_keepalives_idle = 60;
    SELECT pg_catalog.set_config('synchronous_commit', 'on', true) WHERE pg_catalog.current_setting('synchronous_commit') = 'off'`,

  inserter(table, columns, key) {
    const rows = rowsOf(columns);
    const ending = key.length > 0 ? ` ON CONFLICT (${namesOf(key).join(", ")}) ${conflictAction(columns, key)}` : "";
    return (batch, kernel) =>
      `INSERT INTO ${table} AS stored (${namesOf(columns).join(", ")}) ${rows(batch, kernel)}${ending}`;
  },
  deleter(table, key) {
    const rows = rowsOf(key);
    return (batch, kernel) => `DELETE FROM ${table} WHERE (${namesOf(key).join(", ")}) IN (${rows(batch, kernel)})`;
  },
  isKeyClash: ({ code }, key) => code === DIVISION_BY_ZERO && key.some(({ remote }) => remote.ignoresSpelling),

  // With these settings a table that has not changed gives its rows in the same order each time.
  beginSnapshot: `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0`,
  lines(connection, { table, columns, conditions, order }) {
    const rest = `FROM ${postgresName(table.schema, table.name)}${whereClause(conditions)}${orderClause(postgres, order)}`;
    return connection.copyOut(`COPY (SELECT ${namesOf(columns).join(", ") || "''"} ${rest}) TO STDOUT`);
  },
  constant(text, { family, typeName }) {
    const isNumber = (family === "integer" || family === "decimal") && /^-?\d+(?:\.\d+)?$/.test(text);
    return isNumber ? text : `${postgresText(text)}::${typeName}`;
  },
  // A cast to text would spell some types in another way.
  asText: ({ name }) =>
    `CASE WHEN pg_catalog.num_nulls(${postgresName(name)}) = 0 THEN pg_catalog.format('%s', ${postgresName(name)}) END`,
  among(operands, rows, hasIndex) {
    if (operands.length > 1) return `(${operands.join(", ")}) IN (VALUES (${rows.join("), (")}))`;
    // If its planner saw how many keys there are, it would often scan the whole table, which takes several times as long.
    const hidden = `= ANY (ARRAY(SELECT pg_catalog.unnest(ARRAY[${rows.join(", ")}])))`;
    return `${operands[0]} ${hasIndex ? hidden : `IN (${rows.join(", ")})`}`;
  },
};

function namesOf(columns: readonly Pair[]): string[] {
  return columns.map(({ remote }) => postgresName(remote.name));
}

/** If a key meets one that is spelled otherwise, the test divides by zero. */
function conflictAction(columns: readonly Pair[], key: readonly Pair[]): string {
  const others = columns.filter((column) => !key.includes(column));
  const updates = namesOf(others.length > 0 ? others : key).map((name) => `${name} = excluded.${name}`);
  const same = namesOf(key.filter(({ remote }) => remote.ignoresSpelling)).map(
    (name) => `stored.${name}::text COLLATE "C" = excluded.${name}::text`,
  );
  return `DO UPDATE SET ${updates.join(", ")}${same.length > 0 ? ` WHERE 1 / (${same.join(" AND ")})::int = 1` : ""}`;
}

/** A query that gives the batch's rows. Its types have no lengths, as a cast to one would cut a value short. */
function rowsOf(columns: readonly Pair[]): StatementMaker {
  const selections = columns.map((pair, column): StatementMaker => {
    const { type, remote } = pair;
    const elements = listOf(elementEncoder(pair));
    // Postgres reads no integer from 12.00, and unnests an array of arrays all the way down.
    const hasPoint = remote.family === "integer" && isNumeric(type) && !isInteger(type);
    const element = isString(type) || isJsonShaped(type) ? "text" : hasPoint ? "numeric" : remote.typeName;
    return (batch, kernel) =>
      `pg_catalog.unnest(E'{${elements(pickColumns(batch, [column]), kernel)}}'::${element}[])::${remote.typeName}`;
  });
  return (batch, kernel) => `SELECT ${selections.map((select) => select(batch, kernel)).join(", ")}`;
}

/** Each value of one column as an array's element, with a comma after it. A nested one is JSON, unless the column is an array. */
function elementEncoder({ name, type, remote }: Pair): Encoder {
  const envelope: Envelope = ["", ","];
  const part: Part = {
    label: "",
    nullText: "NULL",
    escaping: isNumeric(type) ? null : ELEMENT,
    putText:
      isJsonShaped(type) && remote.family !== "array"
        ? jsonTextWriter({ name, type })
        : postgresColumnWriter(type, STYLE),
    refusal: () => new UserError(`A value of the column ${quoteName(name)} holds a NUL, which Postgres's text cannot.`),
  };
  return templateEncoder({ insert: envelope, delete: envelope, separator: "", parts: [part] });
}

/** What would be JSON to a client is here an array of several dimensions. */
const STYLE: TextStyle = {
  timeZone: "UTC",
  jsonWriter(type) {
    if (type.kind !== "ARRAY")
      throw new UserError(`A Postgres array cannot hold ${bareTypeName(type)}. Use a jsonb column.`);
    const write = postgresWriter(type.element, STYLE);
    return (value) => `{${(value as Row).map((element) => (element === null ? "NULL" : write(element))).join(",")}}`;
  },
};
