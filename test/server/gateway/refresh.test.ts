import { afterAll, beforeAll, expect, test } from "bun:test";
import { TestServer, until } from "../../support/binary.ts";
import { GatewayClient, reasonOf } from "../../support/gateway.ts";

const DAILY = "`default_catalog`.`shop`.`daily sales`";
const KEY = { workflowName: `quartz_job_${DAILY}`, workflowGroup: "default_group" };

let server: TestServer;
let client: GatewayClient;
beforeAll(async () => {
  server = await TestServer.start();
  await server.sql(`CREATE DATABASE shop; CREATE TABLE sales (ds STRING, n INT);
    CREATE MATERIALIZED TABLE ${DAILY} PARTITIONED BY (ds) WITH (
      'partition.fields.ds.date-formatter' = 'yyyy-MM-dd', 'partition.refresh' = 'scheduled-only')
    FRESHNESS = INTERVAL '1' DAY AS SELECT ds, SUM(n) AS n FROM sales GROUP BY ds; FLUSH;
    INSERT INTO sales VALUES ('2024-01-01', 1), ('2024-01-02', 2), ('2024-01-03', 3)`);
  client = await GatewayClient.open(server);
  await client.run("USE shop");
});
afterAll(() => server.close());

async function refresh(name, body) {
  const { operationHandle } = await client.call(
    "POST",
    `/materialized-tables/${encodeURIComponent(name)}/refresh`,
    body,
  );
  return client.resultOf(`/operations/${operationHandle}`);
}

const schedule = (action, body) =>
  client.call(action === "delete" ? "DELETE" : "POST", `/v3/workflow/embedded-scheduler/${action}`, body);
const contents = async () => (await server.sql(`FLUSH; SELECT n FROM ${DAILY} ORDER BY n`)).flat();

test("a refresh takes the partition that is named, or that of its schedule time, or all", async () => {
  const { rows, results, jobID } = await refresh("`daily sales`", {
    staticPartitions: { ds: "2024-01-03" },
    scheduleTime: null,
  });
  expect([results.columns.map(({ name }) => name), jobID]).toEqual([["job id", "cluster info"], undefined]);
  expect(await contents()).toEqual([3]);
  expect(
    await server.value(`SELECT status FROM information_schema.refresh_history WHERE job_id = '${rows[0][0]}'`),
  ).toBe("FINISHED");
  await refresh(DAILY, { isPeriodic: true, periodic: true, scheduleTime: "2024-01-02 00:00:00" });
  expect(await contents()).toEqual([1, 3]);
  await refresh(DAILY, {});
  expect(await contents()).toEqual([1, 2, 3]);
  await expect(refresh(DAILY, { isPeriodic: true })).rejects.toThrow("needs a schedule time");
  await expect(refresh("sales", {})).rejects.toThrow("does not exist in `default_catalog`.`shop`");
  await expect(refresh("x; DROP TABLE sales", {})).rejects.toThrow("Syntax error");
});

test("a FULL table is a workflow already", async () => {
  expect(await schedule("suspend", KEY)).toEqual({});
  expect(await server.status("daily sales")).toBe("SUSPENDED");
  expect(await schedule("resume", KEY)).toEqual({});
  expect(await server.status("daily sales")).toBe("RUNNING");
  expect(reasonOf(await schedule("delete", KEY))).toContain("the table's own schedule");
  expect(reasonOf(await schedule("suspend", { ...KEY, workflowGroup: "other" }))).toContain("does not exist");
  expect(await schedule("delete", { ...KEY, workflowName: "none" })).toEqual({});
});

test("a workflow that is created ticks, and can be suspended without its table", async () => {
  const yesterday = "DATE_FORMAT(NOW() - INTERVAL '1' DAY, 'yyyy-MM-dd')";
  const workflow = {
    materializedTableIdentifier: DAILY,
    cronExpression: "0/1 * * * * ? *",
    restEndpointUrl: server.url,
  };
  expect(reasonOf(await schedule("create", { ...workflow, cronExpression: "often" }))).toContain(
    "not a cron expression",
  );
  expect(await schedule("create", workflow)).toEqual(KEY);
  expect(reasonOf(await schedule("create", workflow))).toContain("already exists");
  await schedule("suspend", KEY);
  expect(await server.status("daily sales")).toBe("RUNNING");
  await server.sql(`INSERT INTO sales VALUES (${yesterday}, 9)`);
  await schedule("resume", KEY);
  await until(async () => (await contents()).includes(9));
  expect(await schedule("delete", KEY)).toEqual({});
  expect(await schedule("create", workflow)).toEqual(KEY);
  expect(await server.process.stop()).toBe(0);
});
