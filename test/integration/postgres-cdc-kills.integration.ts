/**
 * pgbench moves money while mtbin is killed and Postgres restarts. Every transaction adds the same amount to an account
 * and to a branch, so a read that showed part of one would find different sums.
 *
 * CDC_KILLS=20 CDC_SCALE=10 is the full size.
 */
import { expect, onTestFinished, test } from "bun:test";
import { programOf, restartPostgres } from "../../scripts/postgres-server.ts";
import { createDatabase, runProgram, usePostgres } from "./postgres.ts";
import { follow } from "./postgres-cdc.ts";

const KILLS = Number(process.env.CDC_KILLS ?? 5);
const SCALE = process.env.CDC_SCALE ?? "1";
const postgres = usePostgres();

const ACCOUNTS = "(SELECT COALESCE(SUM(abalance), 0) FROM pgbench_accounts)";
const BRANCHES = "(SELECT COALESCE(SUM(bbalance), 0) FROM pgbench_branches)";
const BY_BRANCH =
  "SELECT bid, SUM(abalance) AS total, COUNT(*) AS accounts FROM pgbench_accounts WHERE bid IS NOT NULL GROUP BY bid";

/** Each is 0 whenever it has a row. */
const DIFFERENCES = [
  `SELECT ${ACCOUNTS} - ${BRANCHES}`,
  "SELECT a.total - b.total FROM account_total a, branch_total b",
  `SELECT total - ${BRANCHES} FROM account_total`,
  "SELECT * FROM direct",
  "SELECT * FROM chained",
];

test("every read sees whole transactions, and the tables and a sink end equal to Postgres's", async () => {
  const { source, mtbin, on, agree } = await follow(postgres);
  const target = await createDatabase(postgres);
  await runProgram("pgbench", ["-i", "-q", "-s", SCALE, source.url]);
  await source.run("ALTER TABLE pgbench_history REPLICA IDENTITY FULL");
  let writer: Bun.Subprocess;
  const write = () => {
    writer = Bun.spawn([programOf("pgbench"), "-n", "-c", "3", "-R", "300", "-T", "3600", source.url], {
      stdout: "ignore",
      stderr: "ignore",
    });
  };
  onTestFinished(() => writer.kill());
  write();

  await mtbin.sql(`CREATE DATABASE bank ${on()}`);
  const inBank = (script) => mtbin.sql(`USE bank; ${script}`);
  let killsInSnapshot = 0;
  for (let kill = 0; kill < KILLS / 4; kill++) {
    await Bun.sleep(kill * 40);
    killsInSnapshot += Math.sign(
      await mtbin.value("SELECT COUNT(*) FROM information_schema.replicated_tables WHERE status = 'PENDING'"),
    );
    await mtbin.restart("SIGKILL");
  }
  expect(killsInSnapshot).toBeGreaterThan(0);
  const sink = `'connector' = 'jdbc', 'url' = 'jdbc:postgresql://${target.host}:${target.port}/${target.name}',
    'table-name' = 'by_branch', 'username' = '${target.username}', 'password' = '${target.password}'`;
  await inBank(`
    CREATE MATERIALIZED TABLE by_branch (bid INT, PRIMARY KEY (bid) NOT ENFORCED) WITH (${sink}) AS ${BY_BRANCH};
    CREATE MATERIALIZED TABLE account_total AS SELECT SUM(total) AS total FROM by_branch;
    CREATE MATERIALIZED TABLE branch_total AS SELECT SUM(bbalance) AS total FROM pgbench_branches;
    CREATE MATERIALIZED TABLE direct AS SELECT ${ACCOUNTS} - ${BRANCHES} AS difference;
    CREATE MATERIALIZED TABLE chained AS SELECT a.total - b.total AS difference FROM account_total a, branch_total b`);

  let reads = 0;
  const read = async (rounds) => {
    for (let round = 0; round < rounds; round++) {
      for (const query of DIFFERENCES) {
        const [[difference = 0] = []] = await inBank(query);
        expect([query, difference]).toEqual([query, 0]);
        reads++;
      }
    }
  };
  const laterKills = Math.floor(KILLS * 0.75);
  for (let kill = 1; kill <= laterKills; kill++) {
    await read(2 + (kill % 5));
    const restart = [Math.ceil(laterKills / 3), Math.ceil((laterKills * 2) / 3)].indexOf(kill);
    if (restart >= 0) {
      await restartPostgres(postgres, ["fast", "immediate"][restart]);
      await writer.exited;
      write();
      await read(4);
    }
    await mtbin.restart("SIGKILL");
  }
  await read(2);

  writer.kill();
  await writer.exited;
  await source.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'pgbench'");
  await agree("SELECT * FROM bank.by_branch", BY_BRANCH);
  const changed = "SELECT aid, bid, abalance FROM pgbench_accounts WHERE abalance <> 0";
  for (const query of [changed, "SELECT * FROM pgbench_tellers", "SELECT tid, bid, aid, delta FROM pgbench_history"]) {
    await agree(`USE bank; ${query}`, query);
  }
  expect(await target.rows("SELECT bid, total::int8, accounts FROM by_branch ORDER BY bid")).toEqual(
    await source.rows(`${BY_BRANCH} ORDER BY bid`),
  );
  const [[transactions]] = await source.rows("SELECT COUNT(*)::int FROM pgbench_history");
  expect(transactions).toBeGreaterThan(0);
  console.log(`${reads} reads, ${transactions} transactions, ${killsInSnapshot} kills during the snapshot`);
}, 600_000);
