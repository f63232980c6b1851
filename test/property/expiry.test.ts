/** Under a TTL rows are forgotten, so no answer is the right one. Yet no table may fail, or disagree with its own changes. */
import { expect, test } from "bun:test";
import { TestEngine } from "../support/engine.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { seeded } from "../support/random.ts";
import { randomQuery } from "./queries.ts";
import { commitsOf, DEFINITIONS } from "./tables.ts";

const { SEED = "1", EXPIRING_QUERIES = "12" } = process.env;
const MINUTE_MS = 60_000;

test("random queries outlive the expiry of their state", async () => {
  const clock = new FakeClock("2025-01-01T00:00:00Z");
  const db = await TestEngine.open({ clock });
  const texts = Array.from(
    { length: Number(EXPIRING_QUERIES) },
    (_, number) => randomQuery(Number(SEED) * 1000 + number).text.flink,
  );
  const problems = new Map();
  for (const [index, commit] of commitsOf(seeded(Number(SEED)), 6).entries()) {
    for (const { path, lines } of commit.files) db.addFile(path, lines);
    await db.sql([...(index === 0 ? DEFINITIONS : []), ...commit.statements].join(";\n"));
    for (const [number, text] of texts.entries()) {
      if (index === 0) {
        await db.sql(`SET 'table.exec.state.ttl' = '1 h'; CREATE MATERIALIZED TABLE t${number} AS ${text};
          RESET 'table.exec.state.ttl'; CREATE MATERIALIZED TABLE n${number} AS SELECT COUNT(*) FROM t${number}`);
      }
      try {
        const [[followed, stored]] = await db.sql(
          `FLUSH n${number}; SELECT *, (SELECT COUNT(*) FROM t${number}) FROM n${number}`,
        );
        if (followed !== stored) throw new Error(`Its changes add up to ${followed} rows, and it holds ${stored}`);
      } catch (error) {
        if (!problems.has(number)) problems.set(number, `Query ${number}, commit ${index}: ${error.message}\n${text}`);
      }
    }
    clock.move(40 * MINUTE_MS);
  }
  expect([...problems.values()]).toEqual([]);
}, 600_000);
