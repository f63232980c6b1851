/** What a user is told who writes another dialect, or a keyword that passes for a name. */
import { expect, test } from "bun:test";
import { findAggregate } from "../../../core/functions/aggregates/registry.ts";
import { findFunction } from "../../../core/functions/calls/registry.ts";
import { synonymsOf } from "../../../core/functions/synonyms/synonyms.ts";
import { FOREIGN_FUNCTIONS } from "../../../core/sql/mistakes/foreign-functions.ts";
import { TestEngine } from "../../support/engine.ts";

/** The statement, with what is to be underlined between « and », and a part of the advice. */
const MISTAKES = {
  "SELECT «DISTINT» city FROM o": "Did you mean 'DISTINCT'?",
  "SELECT «DISTINT»(city) FROM o": "Did you mean 'DISTINCT'?",
  "SELECT id FROM o WHERE «TURE»": "Did you mean 'TRUE'?",
  "SELECT «CURRENT_TIMESTMP»": "Did you mean 'CURRENT_TIMESTAMP'?",
  "SELECT city FROM o GROUP BY «ROLUP»(city)": "Did you mean 'ROLLUP'?",
  "SELECT o.id FROM o «LEFTT» JOIN o b ON o.id = b.id": "Did you mean 'LEFT'?",
  "SELECT «o».id FROM o x": "Write x.id.",
  "SELECT id FROM o «WHER» (id > 1)": "Did you mean 'WHERE'?",
  "SHOW «TABLE»": "Did you mean 'TABLES'?",
  "CREATE FUNCTION f(x INT) RETURNS INT LANGUAGE SQL AS $$ CASE WHEN x > 1 «THNE» 1 END $$": "Did you mean 'THEN'?",
  // Postgres
  "SELECT «DISTINCT ON» (city) id FROM o": "QUALIFY ROW_NUMBER()",
  "SELECT city«->>»'a' FROM o": "JSON_VALUE(json, '$.key')",
  "INSERT INTO o (id) VALUES (1) «ON CONFLICT» DO NOTHING": "PRIMARY KEY",
  "«REFRESH» MATERIALIZED VIEW v": "ALTER MATERIALIZED TABLE name REFRESH",
  "SELECT * FROM «generate_series»(1, 10)": "datagen",
  // MySQL
  "SELECT id FROM o «LIMIT 5, 10»": "LIMIT count OFFSET skipped",
  "SELECT id FROM o WHERE id «<=>» 1": "IS NOT DISTINCT FROM",
  "SELECT id FROM o WHERE city «NOT REGEXP» 'a'": "REGEXP(s, regex)",
  "SELECT id «DIV» id FROM o": "a / b",
  "SELECT id «|» 1 FROM o": "no operators on bits",
  "SELECT «GROUP_CONCAT»(city SEPARATOR ',') FROM o": "LISTAGG",
  'SELECT id FROM o WHERE city = «"Paris"»': "'single quotes'",
  "SELECT 'it«\\'»s'": "'it''s'",
  "SELECT id AS «'n'» FROM o": "`back quotes`",
  "CREATE TABLE t (a «INT(11)»)": "takes no width",
  "CREATE TABLE t (a INT «AUTO_INCREMENT»)": "UUID()",
  // Snowflake
  "CREATE «DYNAMIC TABLE» d TARGET_LAG = '1 minute' AS SELECT 1": "CREATE MATERIALIZED TABLE",
  "SELECT «IFF»(id > 1, 1, 0) FROM o": "IF(condition, a, b)",
  "SELECT «DATEADD»(day, 1, ts) FROM o": "TIMESTAMPADD",
  "SELECT city«:»a FROM o": "v['key']",
  "SELECT * FROM o, LATERAL «FLATTEN»(input => tags)": "UNNEST",
  "CREATE TABLE t (a «NUMBER»(10, 2))": "DECIMAL(precision, scale)",
  // BigQuery
  "SELECT «SAFE_CAST»(city AS INT64) FROM o": "TRY_CAST",
  "SELECT CAST(city AS «INT64») FROM o": "BIGINT",
  "SELECT * «EXCEPT» (id) FROM o": "List the columns",
  "SELECT DATE_TRUNC(ts, «DAY») FROM o": "DATE_TRUNC('day', ts)",
  "CREATE TABLE t (a «STRUCT»<b INT>)": "ROW<",
  // Spark
  "SELECT t FROM o «LATERAL VIEW» explode(tags) e AS t": "CROSS JOIN UNNEST",
  "SELECT id FROM o WHERE city «RLIKE» 'a'": "REGEXP(s, regex)",
  "SELECT id FROM o WHERE id «==» 1": "a = b",
  "CREATE TABLE t (a INT) «USING» parquet": "'connector'",
  // ksqlDB
  "SELECT * FROM o «EMIT CHANGES»": "WATCH",
  "CREATE «STREAM» s (id INT KEY) WITH (kafka_topic = 'a')": "CREATE TABLE",
  "SELECT city FROM o «WINDOW TUMBLING» (SIZE 1 HOUR) GROUP BY city": "TUMBLE(TABLE t",
  "SELECT «ROWTIME» FROM o": "$rowtime",
  "SELECT «LATEST_BY_OFFSET»(id) FROM o": "LAST_VALUE",
  // T-SQL
  "SELECT «TOP» 5 id FROM o": "LIMIT n",
  "SELECT «TOP» (5) id FROM o": "LIMIT n",
  "SELECT «[»order id] FROM o": "back quotes",
  "SELECT «city + 'x'» FROM o": "||",
  "SELECT «GETDATE»()": "CURRENT_TIMESTAMP",
  "CREATE TABLE t (a «VARCHAR(MAX)»)": "STRING",
  // DuckDB
  "«FROM» o": "SELECT * FROM",
  "SELECT city, COUNT(*) FROM o «GROUP BY ALL»": "List the columns",
  "SELECT «[»1, 2]": "ARRAY[1, 2]",
  "SELECT * FROM «read_csv»('a.csv')": "FROM 'orders/*.csv'",
  "SELECT «MEDIAN(id) OVER (PARTITION BY city)» FROM o": "PERCENTILE(x, 0.5)",
};

test("the mistake is underlined, and the advice says what to write", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE o (id INT, city STRING, ts TIMESTAMP(3), tags ARRAY<STRING>)");
  const [told, expected] = [{}, {}];
  for (const [marked, advice] of Object.entries(MISTAKES)) {
    const sql = marked.replace(/[«»]/g, "");
    const { message, span } = await t.refusal(sql);
    told[marked] = [`${sql.slice(0, span.start)}«${sql.slice(span.start, span.end)}»${sql.slice(span.end)}`, message];
    expected[marked] = [marked, expect.stringContaining(advice)];
  }
  expect(told).toEqual(expected);
});

test("a misspelt LEFT that leaves a valid inner join is warned of", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE a (x INT); CREATE TABLE b (y INT)");
  const warningsOf = (sql) => t.sql(sql).then(() => t.warnings);
  const warning = [expect.stringMatching(/'LEFTT' is taken for an alias.*Did you mean 'LEFT'/)];
  const query = "SELECT x, y FROM a LEFTT JOIN b ON x = y";
  for (const sql of [query, query, query, `CREATE VIEW v AS ${query}`, `CREATE MATERIALIZED TABLE m AS ${query}`]) {
    expect(await warningsOf(sql)).toEqual(warning);
  }
  for (const sql of ["TABLE v", query.replace("LEFTT", "AS LEFTT"), query.replace("JOIN", "LEFT JOIN")]) {
    expect(await warningsOf(sql)).toEqual([]);
  }
});

test("advice names only functions that exist, and is given only for those that do not", () => {
  const exists = (name) => Boolean(findFunction(name) ?? findAggregate(name) ?? synonymsOf(name)[0]);
  const syntax = ["CAST", "TRY_CAST", "UNNEST", "TUMBLE", "DESCRIPTOR"];
  const advised = Object.keys(FOREIGN_FUNCTIONS).flatMap((advice) => advice.match(/\b[A-Z][A-Z\d_]*(?=\()/g) ?? []);
  expect(advised.filter((name) => !exists(name) && !syntax.includes(name))).toEqual([]);
  const foreign = Object.values(FOREIGN_FUNCTIONS).flatMap((names) => names.split(" "));
  expect(foreign.filter(exists)).toEqual([]);
  expect(new Set(foreign).size).toBe(foreign.length);
});
