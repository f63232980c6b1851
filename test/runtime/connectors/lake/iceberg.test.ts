/** What is Iceberg's own, and needs no peer. */
import { expect, onTestFinished, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { INT } from "../../../../core/types/sql-type.ts";
import { newMetadata } from "../../../../runtime/connectors/iceberg/metadata/evolution.ts";
import { parseJson, printJson } from "../../../../runtime/connectors/iceberg/metadata/json.ts";
import { updated } from "../../../../runtime/connectors/iceberg/metadata/updates.ts";
import { refused, TestEngine } from "../../../support/engine.ts";

/** A REST catalog with the one table `a.b`.`t`, behind OAuth and a prefix, whose listings have a page for each item. */
async function withRestCatalog() {
  const t = await TestEngine.open();
  const shape = {
    name: "t",
    schema: { columns: [{ kind: "physical", name: "n", type: INT }] },
    partitionBy: [],
    options: {},
  };
  const state = {
    metadata: newMetadata(shape, t.path("table"), 0),
    version: 0,
    token: "",
    tokens: 0,
    losesAnswers: false,
  };
  const loaded = () => new Response(printJson({ "metadata-location": `v${state.version}`, metadata: state.metadata }));
  const paged = (url, member, items) => {
    const at = Number(url.searchParams.get("pageToken"));
    return Response.json({
      [member]: items.slice(at, at + 1),
      "next-page-token": at < items.length ? String(at + 1) : null,
    });
  };
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    async fetch(request) {
      const url = new URL(request.url);
      if (url.pathname === "/v1/oauth/tokens") {
        const form = await request.formData();
        if (`${form.get("client_id")} ${form.get("client_secret")}` !== "me s3:cret")
          return new Response(null, { status: 401 });
        state.token = `token-${++state.tokens}`;
        return Response.json({ access_token: state.token });
      }
      if (request.headers.get("authorization") !== `Bearer ${state.token}`) return new Response(null, { status: 401 });
      switch (`${request.method} ${url.pathname}`) {
        case "GET /v1/config":
          return Response.json({ defaults: {}, overrides: { prefix: url.searchParams.get("warehouse") } });
        case "GET /v1/main/namespaces":
          return paged(
            url,
            "namespaces",
            { null: [["a"], ["z"]], a: [["a", "b"]] }[url.searchParams.get("parent")] ?? [],
          );
        case "GET /v1/main/namespaces/a%1Fb/tables":
          return paged(url, "identifiers", [{ name: "t" }]);
        case "GET /v1/main/namespaces/a%1Fb/tables/t":
          return loaded();
        case "POST /v1/main/namespaces/a%1Fb/tables/t":
          state.metadata = updated(state.metadata, parseJson(await request.text()).updates);
          state.version++;
          return state.losesAnswers ? new Response(null, { status: 504 }) : loaded();
        default:
          return new Response(null, { status: 404 });
      }
    },
  });
  onTestFinished(() => server.stop(true));
  const create = (name, credential) => `CREATE CATALOG ${name} WITH ('type' = 'iceberg', 'catalog-type' = 'rest',
    'uri' = '${server.url}', 'warehouse' = 'main', 'credential' = '${credential}', 'header.X-Team' = 'hidden')`;
  await t.sql(create("lake", "me:s3:cret"));
  return { t, state, create };
}

test("a REST catalog is read through its pages and levels, with a new token when one has expired", async () => {
  const { t, state, create } = await withRestCatalog();
  expect(await t.sql("SHOW DATABASES FROM lake")).toEqual([["a"], ["a.b"], ["default"], ["z"]]);
  state.token = "revoked";
  expect(await t.sql("SHOW TABLES FROM lake.`a.b`")).toEqual([["t"]]);
  expect(state.tokens).toBe(2);
  expect(JSON.stringify(await t.sql("SHOW CREATE CATALOG lake"))).not.toMatch(/cret|hidden/);
  await refused(t, create("other", "me:wrong"), "Authentication failed");
});

test("a commit whose answer is lost is made once, and succeeds", async () => {
  const { t, state } = await withRestCatalog();
  state.losesAnswers = true;
  await t.sql("INSERT INTO lake.`a.b`.t VALUES (1)");
  expect(await t.sql("SELECT * FROM lake.`a.b`.t")).toEqual([[1]]);
});

test("a hint that a crash left behind is put right, and damaged metadata is named", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'hadoop', 'warehouse' = 'lake');
    CREATE TABLE src (n INT);
    CREATE MATERIALIZED TABLE lake.\`default\`.t FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM src`);
  await t.sql("INSERT INTO src VALUES (1); FLUSH; CREATE TABLE lake.`default`.u (n INT)");
  const hint = t.path("lake/default/t/metadata/version-hint.text");
  const newest = readFileSync(hint, "utf8");
  writeFileSync(hint, "1");
  await t.restart();
  await t.sql("FLUSH");
  expect(readFileSync(hint, "utf8")).toBe(newest);
  writeFileSync(t.path("lake/default/u/metadata/v2.metadata.json"), '{"format-version": 2, "loca');
  await refused(t, "SELECT * FROM lake.`default`.u", "v2.metadata.json");
});

test("ALTER TABLE changes columns and properties, and keeps every row", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'hadoop', 'warehouse' = 'lake'); USE CATALOG lake;
    CREATE TABLE t (id INT, region STRING, n INT, note STRING, PRIMARY KEY (id) NOT ENFORCED) PARTITIONED BY (region);
    INSERT INTO t VALUES (1, 'eu', 5, 'old');
    ALTER TABLE t MODIFY n BIGINT; ALTER TABLE t RENAME n TO amount; ALTER TABLE t DROP note; ALTER TABLE t ADD note STRING;
    ALTER TABLE t SET ('format-version' = '3', 'snapshot.num-retained.max' = '1');
    INSERT INTO t VALUES (2, 'eu', 5000000000, 'new')`);
  expect(await t.sorted("SELECT id, amount, note FROM t")).toEqual([
    [1, 5, null],
    [2, 5000000000, "new"],
  ]);
  const folder = t.path("lake/default/t/metadata");
  const metadata = parseJson(
    readFileSync(`${folder}/v${readFileSync(`${folder}/version-hint.text`)}.metadata.json`, "utf8"),
  );
  expect([metadata["format-version"], metadata.snapshots.length]).toEqual([3, 1]);
  await refused(t, "ALTER TABLE t MODIFY amount INT", "cannot change the column 'amount'");
  await refused(t, "ALTER TABLE t ADD due DATE NOT NULL", "cannot be NOT NULL");
  await refused(t, "ALTER TABLE t DROP PRIMARY KEY", "belong to the catalog");
  await t.sql(
    "CREATE MATERIALIZED TABLE m WITH ('format-version' = '3') FRESHNESS = INTERVAL '1' DAY AS SELECT id FROM t",
  );
  await refused(t, "ALTER MATERIALIZED TABLE m SET ('format-version' = '2')", "cannot go back");
});
