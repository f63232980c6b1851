// bun main.ts
import { Engine } from "mtbin";

await using engine = await Engine.open({ dataDirectory: "signups", functions: `${import.meta.dirname}/functions.ts` });

await engine.sql(`
  CREATE TABLE IF NOT EXISTS signups (email STRING);
  CREATE OR ALTER MATERIALIZED TABLE domains FRESHNESS = INTERVAL '1' SECOND
  AS SELECT domain_of(email) AS domain, COUNT(*) AS signups FROM signups GROUP BY domain_of(email)`);

// First the table as it stands, and then each commit's changes.
for await (const commit of engine.subscribe("domains")) {
  console.log(commit.isSnapshot ? "snapshot" : "changes", await commit.rows());
  if (!commit.isSnapshot) break;
  await engine.ingest("signups", [{ email: "a@example.com" }, { email: "b@EXAMPLE.com" }, { email: "c@example.org" }]);
}

const [{ signups }] = await engine.sql<{ signups: bigint }>("SELECT signups FROM domains WHERE domain = ?", [
  "example.com",
]);
console.log(`example.com has ${signups} sign-ups`);
