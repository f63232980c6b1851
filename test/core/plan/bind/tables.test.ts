import { expect, test } from "bun:test";
import { assignTo, bindConstant, bindDelete, bindInsert, bindUpdate } from "../../../../core/plan/bind/index.ts";
import { nodesOf } from "../../../../core/plan/nodes/plan.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { parseExpression, parseScript } from "../../../../core/sql/grammar/parser.ts";
import { BIGINT, DATE, INT, typeName } from "../../../../core/types/sql-type.ts";
import { Database } from "../../../support/queries.ts";

const ELEMENTS = "id INT PRIMARY KEY NOT ENFORCED, small TINYINT, d DATE, price DECIMAL(4, 2), twice AS id * 2";
const database = new Database().table("t", ELEMENTS, ["1, 1, 2026-01-01, 1.5", "2, 2, NULL, NULL"]);
const target = database.objects.get("t");
const insert = (sql) => bindInsert(parseScript(sql)[0], target, database);

test("a schema has the types of its computed columns, and its key is NOT NULL", () => {
  const types = target.schema.columns.map(({ type }) => typeName(type));
  expect(types).toEqual(["INT NOT NULL", "TINYINT", "DATE", "DECIMAL(4, 2)", "INT NOT NULL"]);
  expect(target.schema.primaryKey).toEqual({ name: "PK_id", columns: ["id"] });
});

test("metadata is cast to its declared type, and computed columns and the watermark can read it", () => {
  const elements = `seen TIMESTAMP(0) METADATA FROM '$rowtime' VIRTUAL, next AS seen + INTERVAL '1' SECOND, v INT,
    WATERMARK FOR next AS next`;
  expect(new Database().table("m", elements, ["7"]).run("TABLE m")).toEqual([
    "1970-01-01 00:00:00, 1970-01-01 00:00:01, 7",
  ]);
});

test.each([
  ["a INT, a STRING", "declared twice"],
  ["a INT, PRIMARY KEY (A) NOT ENFORCED", "Did you mean 'a'?"],
  ["a INT, b AS a, PRIMARY KEY (b) NOT ENFORCED", "computed column 'b'"],
  ["a INT PRIMARY KEY NOT ENFORCED, b INT PRIMARY KEY NOT ENFORCED", "only one PRIMARY KEY"],
  ["a INT, b AS a, c AS b", "Column 'b' was not found"],
  ["a INT, b AS SUM(a)", "cannot be used in a computed column"],
  ["a INT, b AS (SELECT 1)", "subquery"],
  ["a TIMESTAMP, WATERMARK FOR a AS a", "precision 0 to 3"],
  ["a TIMESTAMP(3), WATERMARK FOR a AS 1", "The WATERMARK is INT"],
  ["a INT, p AS PROCTIME(), WATERMARK FOR p AS p", "processing time"],
])("refuses the schema (%s)", (elements, message) => {
  expect(() => new Database().table("x", elements)).toThrow(message);
});

test.each([
  [
    "INSERT INTO t VALUES (1, 2, '2026-03-04', 1), (2, NULL, DATE '2026-01-01', 2.345)",
    ["1, 2, 2026-03-04, 1.00", "2, NULL, 2026-01-01, 2.35"],
  ],
  ["INSERT INTO t (price, id) VALUES (NULL, 3 + 4)", ["7, NULL, NULL, NULL"]],
  [
    "INSERT INTO t PARTITION (d = '2026-05-06') SELECT twice, NULL, id FROM t WHERE id = 2",
    ["4, NULL, 2026-05-06, 2.00"],
  ],
  ["INSERT INTO t (id, d) VALUES (1, CURRENT_DATE), (2, NULL)", ["1, NULL, 1970-01-01, NULL", "2, NULL, NULL, NULL"]],
])("%s", (sql, rows) => {
  const { plan } = insert(sql);
  expect(plan.fields).toEqual(physicalFields(target.schema));
  expect(database.rowsOf(plan)).toEqual(rows);
});

test.each([
  ["INSERT INTO t VALUES (1)", "needs 4 values"],
  ["INSERT INTO t SELECT 1", "4 are needed"],
  ["INSERT INTO t (id) VALUES ('1')", "Column 'id' is INT, and cannot take CHAR(1)"],
  ["INSERT INTO t (small) VALUES (1)", "Column 'id' is NOT NULL"],
  ["INSERT INTO t (id, small) VALUES (1, 300)", "does not fit column 'small'"],
  ["INSERT INTO t (id, price) VALUES (1, 100)", "does not fit column 'price'"],
  ["INSERT INTO t (id, d) VALUES (1, 'soon')", "soon"],
  ["INSERT INTO t (id, twice) VALUES (1, 2)", "computed column 'twice'"],
  ["INSERT INTO t PARTITION (id = 1) (id) VALUES (1)", "given twice"],
])("refuses %s", (sql, message) => {
  expect(() => insert(sql)).toThrow(message);
});

test("a long VALUES is one node, even where it reads the clock", () => {
  const rows = Array.from({ length: 2000 }, (_, id) => `(${id}, CURRENT_DATE)`);
  const { plan } = insert(`INSERT INTO t (id, d) VALUES ${rows.join(", ")}`);
  expect([...nodesOf(plan)].map(({ kind }) => kind)).toEqual(["values", "project"]);
});

test("UPDATE gives the old and the new columns, and DELETE the old", () => {
  const [update, remove] = parseScript(
    "UPDATE t AS x SET price = (SELECT MAX(id) FROM t) + x.id WHERE twice = 2; DELETE FROM t WHERE d IS NULL",
  );
  expect(database.rowsOf(bindUpdate(update, target, database))).toEqual([
    "1, 1, 2026-01-01, 1.50, 1, 1, 2026-01-01, 3.00",
  ]);
  expect(database.rowsOf(bindDelete(remove, target, database))).toEqual(["2, 2, NULL, NULL"]);
});

test("a plan is assigned to fields by position", () => {
  const { plan } = database.bind("SELECT id FROM t");
  expect(assignTo(plan, [{ name: "n", type: BIGINT }]).fields).toEqual([{ name: "n", type: BIGINT }]);
  expect(() => assignTo(plan, [{ name: "day", type: DATE }])).toThrow("Column 'day'");
});

test("a partition's value may be spelled as a string", () => {
  expect(bindConstant(parseExpression("'1970-01-03'"), DATE, database)).toBe(2);
  expect(bindConstant(parseExpression("'12'"), INT, database)).toBe(12);
  expect(() => bindConstant(parseExpression("CURRENT_DATE"), DATE, database)).toThrow("constant");
});
