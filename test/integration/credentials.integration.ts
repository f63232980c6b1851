/** Credentials that are rotated under running jobs. The old ones come from a variable, so that a test can revoke them. */
import { expect, test } from "bun:test";
import { refused, TestEngine } from "../support/engine.ts";
import { withOptions } from "./peers.ts";
import { createDatabase, usePostgres } from "./postgres.ts";
import { newBucket, useS3 } from "./s3.ts";

const [postgres, s3] = [usePostgres(), useS3()];

const OLD = `\${env:MTBIN_SECRET_ROTATED}`;
const SOURCE = "CREATE TABLE s (n INT NOT NULL); INSERT INTO s VALUES (1)";
const builds = (db) => db.value("SELECT COUNT(*) FROM information_schema.refresh_history WHERE kind = 'EVOLUTION'");

async function revoke(db) {
  process.env.MTBIN_SECRET_ROTATED = "revoked";
  await db.restart();
}

test("a catalog hands a new key on to its tables, their jobs and their previous versions", async () => {
  const [db, { url, options }] = [await TestEngine.open(), newBucket(s3)];
  process.env.MTBIN_SECRET_ROTATED = options["s3.secret-key"];
  const lake = { type: "paimon", warehouse: `${url}/lake`, ...options };
  const sum = (of) => `CREATE OR ALTER MATERIALIZED TABLE p.d.t AS SELECT SUM(${of}) AS n FROM p.d.raw; FLUSH; FLUSH`;
  await db.sql(`${SOURCE}; CREATE CATALOG p ${withOptions({ ...lake, "s3.secret-key": OLD })}; CREATE DATABASE p.d;
    CREATE TABLE p.d.raw (n INT); INSERT INTO p.d.raw TABLE s; ${sum("n")}; ${sum("-n")};
    CREATE CATALOG f ${withOptions({ type: "filesystem", path: `${url}/f`, ...options, "s3.secret-key": OLD })};
    CREATE MATERIALIZED TABLE f.\`default\`.m REFRESH_MODE = FULL AS TABLE s; FLUSH`);
  await revoke(db);
  await refused(db, "ALTER CATALOG p SET ('s3.secret-key' = 'wrong')", "SignatureDoesNotMatch");
  await refused(db, "ALTER CATALOG p SET ('warehouse' = 'other')", "Only its credentials can");
  const renew = `SET ('s3.secret-key' = '${options["s3.secret-key"]}')`;
  await db.sql(`ALTER CATALOG p ${renew}; ALTER CATALOG f ${renew}; CREATE CATALOG seen ${withOptions(lake)};
    CREATE TABLE mirrored (n INT) ${withOptions({ connector: "filesystem", path: `${url}/f/default/m`, format: "parquet", ...options })};
    INSERT INTO s VALUES (10); ALTER MATERIALIZED TABLE f.\`default\`.m REFRESH; FLUSH; FLUSH`);
  expect([await db.sql("TABLE seen.d.t"), await db.sorted("TABLE mirrored")]).toEqual([[[-11]], [[1], [10]]]);
  expect([await db.sql("ALTER MATERIALIZED TABLE p.d.t ROLLBACK; FLUSH; TABLE seen.d.t"), await builds(db)]).toEqual([
    [[11]],
    1,
  ]);
});

test("apply takes a catalog's new key when the old one has been revoked, with other changes beside it", async () => {
  const [db, { url, options }] = [await TestEngine.open(), newBucket(s3)];
  const key = options["s3.secret-key"];
  process.env.MTBIN_SECRET_ROTATED = key;
  const apply = (secret, of, more = "", flags = { wait: true }) => {
    const on = (place) => withOptions({ ...place, ...options, "s3.secret-key": secret });
    const sql = `CREATE CATALOG p ${on({ type: "paimon", warehouse: `${url}/lake` })}; CREATE DATABASE p.d;
      CREATE CATALOG f ${on({ type: "filesystem", path: `${url}/f` })};
      CREATE TABLE p.d.raw (n INT); CREATE MATERIALIZED TABLE p.d.t AS SELECT SUM(${of}) AS n FROM p.d.raw;
      CREATE MATERIALIZED TABLE f.\`default\`.m REFRESH_MODE = FULL AS SELECT SUM(${of}) AS n FROM p.d.raw; ${more}`;
    return db.engine.apply([{ name: "lake.sql", sql }], flags);
  };
  await apply(OLD, "n");
  await db.sql("INSERT INTO p.d.raw VALUES 1; FLUSH");
  await revoke(db);
  await expect(apply("wrong", "n")).rejects.toThrow("SignatureDoesNotMatch");
  const more = "CREATE DATABASE p.e; CREATE TABLE p.e.other (n INT); CREATE MATERIALIZED TABLE p.e.u AS TABLE p.d.raw";
  await apply(key, "-n", more, { dryRun: true });
  await expect(db.sql("TABLE p.d.raw")).rejects.toThrow("SignatureDoesNotMatch");
  expect((await apply(key, "-n", more)).flatMap(({ error }) => error ?? [])).toEqual([]);
  expect(await db.sorted("FLUSH; TABLE p.d.t UNION ALL TABLE f.`default`.m UNION ALL TABLE p.e.u")).toEqual([
    [-1],
    [-1],
    [1],
  ]);
});

test("a new password stops no job, rebuilds no reader, and outlasts a rollback", async () => {
  const [db, database] = [await TestEngine.open(), await createDatabase(postgres, "")];
  const { host, port, name, username, password } = database;
  process.env.MTBIN_SECRET_ROTATED = password;
  const url = `jdbc:postgresql://${host}:${port}/${name}`;
  const on = (table) => withOptions({ connector: "jdbc", url, "table-name": table, username, password: OLD });
  const sum = (of) => `CREATE OR ALTER MATERIALIZED TABLE t (PRIMARY KEY (k) NOT ENFORCED) ${on("t")}
    AS SELECT 1 AS k, SUM(${of}) AS n FROM s; FLUSH`;
  await db.sql(`${SOURCE}; CREATE TABLE copied (n INT) ${on("copied")}; INSERT INTO copied TABLE s; FLUSH;
    CREATE MATERIALIZED TABLE reader AS TABLE copied; ${sum("n")}; ${sum("-n")}`);
  await revoke(db);
  const renew = `SET ('password' = '${password}')`;
  await db.sql(`ALTER TABLE copied ${renew}; ALTER MATERIALIZED TABLE t ${renew}; FLUSH`);
  expect(await builds(db)).toBe(1);
  await db.sql("INSERT INTO s VALUES (10); ALTER MATERIALIZED TABLE t ROLLBACK; FLUSH");
  expect((await database.rows("SELECT n FROM copied UNION ALL SELECT n FROM t ORDER BY 1")).join()).toBe("1,10,11");
});
