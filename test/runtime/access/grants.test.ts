import { expect, test } from "bun:test";
import { refused, TestEngine } from "../../support/engine.ts";

/** The admin, and the same engine as a writer and as a reader have it. */
async function open(script = "") {
  const admin = await TestEngine.open();
  await admin.sql(`CREATE USER wanda ROLE writer; CREATE USER rita; CREATE DATABASE work;
    GRANT CREATE ON DATABASE work TO wanda;
    CREATE TABLE pay (team STRING, amount INT); INSERT INTO pay VALUES ('a', 1), ('b', 20); ${script}`);
  const as = (name) => {
    const engine = admin.engine.as(name);
    return Object.assign(new TestEngine(), { engine, session: engine.session() });
  };
  return { admin, wanda: as("wanda"), rita: as("rita"), as };
}

test("a writer builds on what it may read, and owns and shares the result", async () => {
  const { admin, wanda, rita, as } = await open("GRANT SELECT ON pay TO wanda");
  await wanda.sql(`CREATE MATERIALIZED TABLE work.total AS SELECT SUM(amount) AS n FROM pay;
    ALTER MATERIALIZED TABLE work.total AS SELECT SUM(amount) + 1 AS n FROM pay; FLUSH;
    GRANT SELECT ON work.total TO rita; ALTER MATERIALIZED TABLE work.total RENAME TO sums`);
  expect(await rita.value("TABLE work.sums")).toBe(22);
  await expect(rita.engine.refresh("work.sums")).rejects.toThrow("lacks OWNERSHIP");
  await wanda.engine.refresh("work.sums");
  await admin.restart();
  expect(await as("wanda").sql("SHOW GRANTS")).toEqual([
    ["rita", "materialized table", "`default_catalog`.`work`.`sums`", "SELECT"],
    ["wanda", "database", "`default_catalog`.`work`", "CREATE"],
    ["wanda", "materialized table", "`default_catalog`.`work`.`sums`", "OWNERSHIP"],
    ["wanda", "table", "`default_catalog`.`default_database`.`pay`", "SELECT"],
  ]);
});

test("each privilege allows its statements, on a table or on all of a database", async () => {
  const { admin, wanda } = await open("GRANT ALL ON DATABASE default_database TO wanda; CREATE TABLE later (n INT)");
  await wanda.sql(`INSERT INTO later VALUES (1); INSERT OVERWRITE later VALUES (2), (3); UPDATE later SET n = n * 2;
    DELETE FROM later WHERE n = 4; TRUNCATE TABLE pay; CREATE TABLE copy LIKE later`);
  expect(await wanda.sql("TABLE later")).toEqual([[6]]);
  await admin.sql("REVOKE SELECT ON later FROM wanda");
  expect(admin.warnings).toEqual([expect.stringContaining("still has SELECT")]);
  await admin.sql("REVOKE SELECT ON DATABASE default_database FROM wanda");
  await refused(wanda, "UPDATE later SET n = 0", "lacks SELECT");
});

test("a view shows its rows to someone who cannot read its tables, and no more", async () => {
  const { rita } = await open(`CREATE TABLE open_teams (team STRING); INSERT INTO open_teams VALUES ('a');
    CREATE VIEW open_pay AS SELECT amount FROM pay WHERE team IN (TABLE open_teams); GRANT SELECT ON open_pay TO rita`);
  expect(await rita.sql("DESCRIBE open_pay")).toHaveLength(1);
  await refused(rita, "SELECT * FROM open_pay, pay", "has no grant on it");
  await rita.sql("CREATE TEMPORARY VIEW open_teams AS SELECT 'b' AS team");
  expect(await rita.sql("TABLE open_pay")).toEqual([[1]]);
});

test("after a REVOKE, nothing that the user made of the table can be read", async () => {
  const { admin, wanda, rita } = await open("GRANT SELECT ON pay TO wanda");
  await wanda.sql(`CREATE TEMPORARY VIEW kept AS TABLE pay; CREATE VIEW work.v AS TABLE pay;
    CREATE MATERIALIZED TABLE work.m AS TABLE work.v; GRANT SELECT ON work.m TO rita; FLUSH`);
  await admin.sql("REVOKE SELECT ON pay FROM wanda");
  await refused(wanda, "TABLE kept", "has no grant on it");
  await refused(wanda, "TABLE work.v", "its owner may no longer read");
  await refused(rita, "TABLE work.m", "its owner may no longer read");
  await admin.sql("REVOKE OWNERSHIP ON work.v FROM wanda; REVOKE OWNERSHIP ON work.m FROM wanda");
  expect(await rita.sql("TABLE work.m")).toHaveLength(2);
});

test("a job is seen and stopped by those who may write its table", async () => {
  const { admin, wanda, rita } = await open("CREATE TABLE copy LIKE pay; GRANT SELECT ON copy TO rita");
  const id = await admin.value("INSERT INTO copy TABLE pay");
  await refused(wanda, `STOP JOB '${id}'`, "does not exist");
  await refused(rita, `STOP JOB '${id}'`, "lacks INSERT");
  await admin.sql("GRANT INSERT ON copy TO wanda");
  expect((await wanda.sql(`STOP JOB '${id}'; SHOW JOBS`))[0]).toContain("CANCELED");
});

test("only an admin stops a statement set that also writes a temporary table", async () => {
  const { admin, wanda } = await open("CREATE TABLE copy LIKE pay; GRANT INSERT ON copy TO wanda");
  const id = await admin.value(`CREATE TEMPORARY TABLE nowhere (n INT) WITH ('connector' = 'blackhole');
    EXECUTE STATEMENT SET BEGIN INSERT INTO copy TABLE pay; INSERT INTO nowhere SELECT amount FROM pay; END`);
  await refused(wanda, `STOP JOB '${id}'`, "Only an admin may stop or resume a job");
});

const GRANTS = "GRANT SELECT ON shown TO wanda; GRANT INSERT ON copy TO wanda";

test.each([
  ["REVOKE SELECT ON shown FROM wanda", "lacks SELECT", GRANTS],
  ["REVOKE INSERT ON copy FROM wanda", "lacks INSERT", GRANTS],
  ["ALTER USER wanda ROLE reader", "A reader can only read", "ALTER USER wanda ROLE writer"],
  ["GRANT OWNERSHIP ON shown TO rita", "its owner may no longer read", "GRANT SELECT ON pay TO rita"],
  ["DROP USER wanda", "does not exist", `CREATE USER wanda ROLE writer; ${GRANTS}`],
])("an INSERT job stops at %s, and goes on from there when the right is back", async (taking, reason, giving) => {
  const { admin, wanda } = await open(`CREATE VIEW shown AS TABLE pay; CREATE TABLE copy LIKE pay; ${GRANTS}`);
  const id = await wanda.value("INSERT INTO copy TABLE shown");
  await admin.sql(`ALTER USER wanda RESET TOKEN; FLUSH; ${taking}`);
  expect(admin.warnings[0]).toMatch(new RegExp(`'${id}' has stopped.*${reason}`));
  await admin.sql("INSERT INTO pay VALUES ('c', 300)");
  await admin.restart();
  await refused(admin, "FLUSH", reason);
  expect(await admin.value("SELECT SUM(amount) FROM copy")).toBe(21);
  expect(await admin.value(`${giving}; FLUSH; SELECT SUM(amount) FROM copy`)).toBe(321);
});

test("the job of CREATE TABLE AS runs with the rights of the table's owner", async () => {
  const { admin, wanda } = await open("GRANT SELECT ON pay TO wanda; CREATE USER walt ROLE writer");
  await wanda.sql("CREATE TABLE work.copy AS TABLE pay");
  await admin.sql("GRANT OWNERSHIP ON work.copy TO walt; DROP USER wanda");
  await refused(admin, "FLUSH", "'walt' lacks SELECT");
  await admin.sql("REVOKE OWNERSHIP ON work.copy FROM walt; DROP USER walt; INSERT INTO pay VALUES ('c', 300); FLUSH");
  expect(await admin.value("SELECT SUM(amount) FROM work.copy")).toBe(321);
});

test("a job over a view that is dropped needs the right to read the view's tables", async () => {
  const { admin, wanda } = await open(`CREATE VIEW shown AS TABLE pay; CREATE TABLE copy LIKE pay; ${GRANTS}`);
  await wanda.sql("INSERT INTO copy TABLE shown");
  await admin.sql("DROP VIEW shown");
  await refused(admin, "FLUSH", "lacks SELECT");
  await admin.sql("GRANT SELECT ON pay TO wanda; INSERT INTO pay VALUES ('c', 300); FLUSH");
  expect(await admin.value("SELECT SUM(amount) FROM copy")).toBe(321);
});

test("FLUSH does not tell of another's failure", async () => {
  const { admin, rita } = await open("CREATE MATERIALIZED TABLE bad AS SELECT CAST(team AS INT) AS n FROM pay");
  await refused(admin, "FLUSH", "`bad` failed");
  expect(await rita.value("FLUSH")).toBe("OK");
});

test("anyone may tune a read, and use the samples and generated rows", async () => {
  const { admin, rita } = await open(`CREATE TABLE files (n INT)
    WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json'); GRANT SELECT ON files TO rita`);
  admin.addFile("in/1", ["{", { n: 1 }]);
  expect(await rita.sql("SELECT n FROM files /*+ OPTIONS('json.ignore-parse-errors' = 'true') */")).toEqual([[1]]);
  await rita.sql("CREATE TEMPORARY TABLE made WITH ('connector' = 'datagen') LIKE files (EXCLUDING OPTIONS)");
  expect(await rita.sql("SELECT 1 FROM (SELECT 1 FROM made LIMIT 1)")).toEqual([[1]]);
  expect(await rita.sql("DESCRIBE examples.marketplace.orders")).not.toBeEmpty();
  await refused(rita, "INSERT INTO made VALUES (1)", "Only an admin may write to a temporary table");
  await rita.sql("DROP TEMPORARY TABLE made");
});

test("what a writer applies is its own", async () => {
  const { wanda } = await open();
  const sql = "CREATE DATABASE IF NOT EXISTS work; USE work; CREATE VIEW v AS TABLE t; CREATE TABLE t (n INT)";
  await wanda.engine.apply([{ name: "f", sql }]);
  expect(await wanda.value("DROP TABLE work.t CASCADE")).toBe("OK");
});

test("a grant goes with its table or its user, and a change of role holds in open sessions", async () => {
  const { admin, wanda, rita } = await open("GRANT ALL ON pay TO wanda, rita");
  expect(admin.warnings).toEqual([expect.stringContaining("'rita' is a reader")]);
  await admin.sql("ALTER USER wanda ROLE reader; DROP USER rita");
  await refused(wanda, "DELETE FROM pay", "A reader can only read");
  await refused(rita, "SELECT 1", "The user 'rita' does not exist");
  await admin.sql("DROP TABLE pay; CREATE TABLE pay (n INT); DROP DATABASE work");
  expect(await admin.sql("SHOW GRANTS")).toEqual([]);
  expect(() => wanda.engine.as("other")).toThrow("Only an admin");
  expect(() => wanda.engine.putAdmin("wanda", "a-token")).toThrow("Only an admin");
});

test.each([
  ["CREATE USER rita", "already exists"],
  ["GRANT SELECT ON pay TO ritta", "Did you mean 'rita'?"],
  ["GRANT SELECT ON DATABASE wrok TO rita", "Did you mean 'work'?"],
  ["GRANT CREATE ON pay TO wanda", "A table has no privilege CREATE"],
  ["GRANT OWNERSHIP ON pay TO wanda, rita", "one owner"],
  ["GRANT OWNERSHIP ON pay TO wanda; DROP USER wanda", "owns `default_catalog`.`default_database`.`pay`"],
  ["GRANT SELECT ON examples.marketplace.orders TO rita", "everyone may read them"],
  ["CREATE TEMPORARY VIEW v AS TABLE pay; GRANT SELECT ON v TO rita", "is temporary"],
])("%s is refused", async (script, message) => refused((await open()).admin, script, message));

test("the last admin cannot lock itself out", async () => {
  const { as } = await open("CREATE USER ada ROLE admin");
  for (const script of ["DROP USER ada", "ALTER USER ada ROLE reader"])
    await refused(as("ada"), script, "another admin");
});

test.each([
  ["TABLE shown", "DROP VIEW shown", "The view 'shown' has been dropped or redefined"],
  ["TABLE shown", "ALTER VIEW shown AS SELECT amount FROM pay WHERE team = 'a'", "dropped or redefined"],
  ["TABLE own", "DROP USER rita", "does not exist"],
])("the streaming query %s ends at %s", async (query, change, message) => {
  const { admin, rita } = await open("CREATE VIEW shown AS SELECT amount FROM pay; GRANT SELECT ON shown TO rita");
  await rita.sql("CREATE TEMPORARY TABLE own (n INT) WITH ('connector' = 'datagen', 'rows-per-second' = '50')");
  const pages = (await rita.session.execute(query, { follow: true }).next()).value.pages();
  await pages.next();
  await admin.sql(`${change}; INSERT INTO pay VALUES ('b', 300)`);
  await expect(Array.fromAsync(pages)).rejects.toThrow(message);
});

test("an owner cannot move the sink that an admin gave to a version which is still being built", async () => {
  const { admin, wanda } = await open("GRANT SELECT ON pay TO wanda");
  await wanda.sql(`CREATE MATERIALIZED TABLE work.m AS SELECT amount FROM pay; FLUSH;
    ALTER MATERIALIZED TABLE work.m SUSPEND`);
  await admin.sql(`CREATE OR ALTER MATERIALIZED TABLE work.m
    WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json') AS SELECT amount + 1 AS amount FROM pay`);
  await refused(wanda, "ALTER MATERIALIZED TABLE work.m SET ('path' = 'elsewhere')", "Only an admin may name a path");
});
