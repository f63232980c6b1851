/**
 * The syntax and the types of other dialects, with what to write here: Postgres, MySQL, Snowflake, BigQuery, Spark,
 * ksqlDB, T-SQL and DuckDB. They are looked for only where the parser has failed, so none takes a name from the user.
 */
import type { Span } from "../../errors.ts";
import type { Token } from "../lexer.ts";

/** The words to underline, and what to say of them. */
export interface Mistake extends Span {
  /** Whole sentences. */
  readonly advice: string;
}

const MATERIALIZED = "Write CREATE MATERIALIZED TABLE name FRESHNESS = INTERVAL '1' MINUTE AS SELECT ….";
const CONNECTOR = "Write CREATE TABLE name (columns) WITH ('connector' = '…', 'format' = '…').";
const UPSERT = "A plain INSERT INTO a table with a PRIMARY KEY replaces the rows that have the same key.";
const NO_CHECKS = "Leave it out: the only constraints are NOT NULL and PRIMARY KEY (…) NOT ENFORCED.";

/**
 * A pattern is a run of tokens. `a|b` is either, and `_` is any; `'` stands for a string, `0` for a number, and `;` for
 * the statement's start too. Tokens in braces must be there, but are not underlined. The first pattern that fits wins.
 */
const SYNTAX: readonly (readonly [patterns: string, advice: string])[] = [
  // Queries
  ["{SELECT|DISTINCT} TOP {0}", "Write LIMIT n at the end of the query."],
  ["LIMIT 0 , 0", "Write LIMIT count OFFSET skipped."],
  ["DISTINCT ON", "Write QUALIFY ROW_NUMBER() OVER (PARTITION BY … ORDER BY …) = 1."],
  ["{*} EXCEPT {(}, {*} EXCLUDE|REPLACE|RENAME", "List the columns that you want."],
  ["GROUP BY ALL", "List the columns to group by."],
  ["WITH ROLLUP|CUBE", "Write GROUP BY ROLLUP (a, b), or CUBE (a, b)."],
  ["{UNION|ALL} BY NAME", "Columns are matched by position, so list them in one order on both sides."],
  ["{;} FROM", "A query starts with SELECT, as in SELECT * FROM name."],
  ["INTO {_} {FROM}", "Write CREATE TABLE name AS SELECT …."],
  ["LATERAL VIEW", "Write CROSS JOIN UNNEST(array) AS t (element)."],
  ["WITH OFFSET", "Write UNNEST(array) WITH ORDINALITY AS t (element, place), which counts from 1."],
  ["MATCH_CONDITION", "Write JOIN versions FOR SYSTEM_TIME AS OF time ON …."],
  ["STRAIGHT_JOIN", "Write JOIN. The order of joins is chosen by cost."],
  ["WITHIN {0}", "Bound the join in its ON, as in b.ts BETWEEN a.ts AND a.ts + INTERVAL '1' HOUR."],
  ["WINDOW TUMBLING", "Write FROM TUMBLE(TABLE t, DESCRIPTOR(ts), size) GROUP BY window_start, window_end."],
  ["WINDOW HOPPING", "Write FROM HOP(TABLE t, DESCRIPTOR(ts), slide, size) GROUP BY window_start, window_end."],
  ["WINDOW SESSION {(}", "Write FROM SESSION(TABLE t, DESCRIPTOR(ts), gap) GROUP BY window_start, window_end."],
  ["EMIT CHANGES|FINAL", "Leave it out. WATCH SELECT … follows a query, and a materialized table keeps one fresh."],
  ["WITH ( NOLOCK ), FOR UPDATE|SHARE", "Leave it out: a query reads one snapshot, and takes no locks."],
  ["SORT BY", "Write ORDER BY."],
  ["COLLATE", "Strings compare by their characters' codes. Use LOWER(s) to ignore case."],
  ["EXPLAIN ANALYZE", "Write EXPLAIN. information_schema.operators has the rows and the time of a table's operators."],
  // Operators
  ["= =", "Write a = b."],
  ["<= >", "Write IS NOT DISTINCT FROM."],
  ["& &", "Write AND."],
  ["!", "Write NOT."],
  ["RLIKE|REGEXP {'}, NOT RLIKE|REGEXP", "Write REGEXP(s, regex)."],
  ["DIV {_}", "Write a / b, which drops the fraction if both are integers."],
  ["MOD {0}", "Write a % b."],
  ["XOR", "Write a <> b."],
  ["ISNULL|NOTNULL {AND|OR|)|;|ORDER|GROUP}", "Write IS NULL, or IS NOT NULL."],
  ["* *", "Write POWER(x, y)."],
  ["- > >, - > {'|0}, # >", "Write JSON_VALUE(json, '$.key') for a string of JSON, or v['key'] for a VARIANT."],
  ["- >", "Write row.field for a field. There are no lambdas: UNNEST an array, and ARRAY_AGG the results."],
  ["@ >, < @", "Write ARRAY_CONTAINS(array, x)."],
  ["@, {=|<|>|(|,} :", "A parameter is written ?, or $1 and so on."],
  [":", "Write v['key'] for a part of a VARIANT, or row.field for a field."],
  ["&, |, < <", "There are no operators on bits. MOD(a, b), a / b and POWER(2, n) do their work."],
  // Quotes and brackets
  ["[ {0|'|]}", "Write ARRAY[1, 2]."],
  ["[", "Quote a name with back quotes, as in `order date`."],
  ["{", "Write ROW(1, 'a'), or MAP['key', 1]."],
  ["‘|’|“|”", "That is a typographic quote. A string takes 'straight single quotes'."],
  ["#", "A comment starts with --."],
  ["{=|,|(} R {'}", "Leave the R out: a backslash in a string stands for itself."],
  // Definitions
  ["{CREATE|REPLACE} DYNAMIC|STREAMING|LIVE TABLE, TARGET_LAG", MATERIALIZED],
  ["{CREATE|REPLACE} STREAM", `${CONNECTOR} For a stream that has a query, write CREATE MATERIALIZED TABLE.`],
  ["{CREATE} SOURCE|SINK|EXTERNAL|FOREIGN, STORED AS, {)} USING|ENGINE|LOCATION", CONNECTOR],
  ["TBLPROPERTIES, {)} OPTIONS", "Write WITH ('key' = 'value')."],
  ["{CREATE|REPLACE} TEMP|TRANSIENT|VOLATILE", "Write TEMPORARY for what ends with the session."],
  ["{CREATE} UNIQUE INDEX, {,} KEY|INDEX {_} {(}", "Declare a PRIMARY KEY (…) NOT ENFORCED."],
  ["{)} PARTITION BY", "Write PARTITIONED BY (column)."],
  ["CLUSTER|CLUSTERED BY", "Write PARTITIONED BY (column), or DISTRIBUTED BY (column)."],
  ["AUTO_INCREMENT|AUTOINCREMENT|IDENTITY", "No column numbers itself. Give the value in the INSERT, as with UUID()."],
  ["GENERATED ALWAYS|BY", "A computed column is written name AS expression."],
  ["UNSIGNED", "Every number is signed. Leave it out, and take the next wider type if you need its range."],
  ["REFERENCES, FOREIGN KEY, CHECK {(}", NO_CHECKS],
  ["{INT|INTEGER|BIGINT|STRING|VARCHAR} KEY", "Write PRIMARY KEY NOT ENFORCED."],
  ["VARCHAR ( MAX )", "Write STRING."],
  ["INT|BIGINT|SMALLINT|TINYINT ( 0 )", "An integer type takes no width."],
  ["{_} ARRAY|MAP {(|)|,}", "Write ARRAY<INT>, or MAP<STRING, INT>."],
  ["{_} ALTER COLUMN, {TABLE} {_} CHANGE", "Write MODIFY column type, or RENAME column TO name."],
  // Other statements
  ["{;} REFRESH", "Write ALTER MATERIALIZED TABLE name REFRESH."],
  ["{;} RENAME TABLE", "Write ALTER TABLE name RENAME TO other."],
  ["{;} COMMENT ON", "Write COMMENT '…' in the CREATE statement."],
  ["ON CONFLICT|DUPLICATE, INSERT IGNORE|OR, REPLACE INTO", UPSERT],
  ["RETURNING", "An INSERT, UPDATE or DELETE returns no rows. Follow it with a SELECT."],
  ["{;} COPY", "Write INSERT INTO name SELECT … from a table over the files, or upload them over HTTP."],
  [
    "{;} BEGIN {;|TRAN|TRANSACTION}, {;} COMMIT|ROLLBACK, START TRANSACTION",
    "Each statement commits by itself. INSERTs commit together in EXECUTE STATEMENT SET BEGIN … END.",
  ],
  ["{;} VACUUM|OPTIMIZE", "Tables are compacted by themselves."],
  ["{;} TERMINATE|KILL", "Write STOP JOB 'id', or ALTER MATERIALIZED TABLE name SUSPEND."],
  ["{;} PRINT|SUBSCRIBE|TAIL", "Write WATCH SELECT * FROM name."],
  ["{;} DECLARE", "There are no variables. Use WITH, a view, or a ? parameter."],
  ["GO", "End each statement with a semicolon."],
  ["SHOW SCHEMAS|NAMESPACES", "Write SHOW DATABASES."],
  ["SHOW STREAMS|TOPICS|SOURCES, {;} LIST", "Write SHOW TABLES."],
  ["SHOW QUERIES|PROCESSLIST", "Write SHOW JOBS."],
  ["SHOW DYNAMIC, SHOW MATERIALIZED VIEWS", "Write SHOW MATERIALIZED TABLES."],
  ["USE SCHEMA", "Write USE name."],
  ["\\ {_}", "Write SHOW TABLES, DESCRIBE name or USE name. There are no commands with a backslash."],
];

/** By our type, the names that others have for it. Postgres's usual ones are accepted by the grammar. */
const TYPES: Readonly<Record<string, string>> = {
  BOOLEAN: "BIT",
  TINYINT: "BYTE BYTEINT INT1",
  SMALLINT: "SHORT INT16 UTINYINT",
  INT: "MEDIUMINT INT32 USMALLINT YEAR",
  BIGINT: "LONG INT64 UINTEGER SIGNED UNSIGNED",
  "DECIMAL(38, 0)": "HUGEINT UBIGINT",
  "DECIMAL(precision, scale)": "NUMBER BIGNUMERIC BIGDECIMAL MONEY SMALLMONEY",
  "BIGINT, and give each row its value in the INSERT": "SERIAL SMALLSERIAL BIGSERIAL",
  FLOAT: "FLOAT32",
  DOUBLE: "FLOAT64",
  STRING: "NVARCHAR NCHAR NTEXT VARCHAR2 TINYTEXT MEDIUMTEXT LONGTEXT CLOB CITEXT ENUM UNIQUEIDENTIFIER XML INET",
  BYTES: "BLOB TINYBLOB MEDIUMBLOB LONGBLOB IMAGE",
  "TIMESTAMP(3)": "DATETIME DATETIME2 SMALLDATETIME TIMESTAMP_NTZ TIMESTAMP_MS",
  "TIMESTAMP_LTZ(3)": "DATETIMEOFFSET TIMESTAMP_TZ",
  TIME: "TIMETZ",
  "ARRAY<type>": "LIST",
  "MAP<STRING, STRING>": "HSTORE",
  "ROW<name type, …>": "STRUCT RECORD TUPLE",
  VARIANT: "OBJECT SUPER",
};

/** For a token that stands where a type must. */
export function foreignTypeAt(token: Token): Mistake | undefined {
  const ours = Object.keys(TYPES).find((type) => TYPES[type].split(" ").includes(token.key));
  return ours === undefined ? undefined : { ...token, advice: `Write ${ours}.` };
}

/** A pattern fits if the parser stopped in it, or just after it. */
export function foreignSyntaxAt(tokens: readonly Token[], at: number): Mistake | undefined {
  const signOf = (token: Token | undefined): string =>
    !token || token.kind === "end" ? ";" : token.kind === "string" ? "'" : token.kind === "number" ? "0" : token.key;
  for (const [patterns, advice] of SYNTAX) {
    for (const pattern of patterns.split(/(?<! ), /)) {
      const parts = pattern.split(" ").map((part) => ({ context: /^\{(.+)\}$/.exec(part)?.[1], part }));
      const fitsAt = (first: number): boolean =>
        parts.every(({ part, context = part }, index) =>
          context.split(/(?<=.)\|/).some((sign) => sign === "_" || sign === signOf(tokens[first + index])),
        );
      for (let first = at - parts.length; first <= at; first++) {
        if (!fitsAt(first)) continue;
        const own = parts.flatMap(({ context }, index) => (context ? [] : tokens[first + index]));
        // The parser takes a sign such as [ for what it is here, and only a word for something else.
        if (parts.length === 1 && first < at && own[0].kind !== "word") continue;
        return { start: own[0].start, end: own[own.length - 1].end, advice };
      }
    }
  }
  return undefined;
}
