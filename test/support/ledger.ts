/** A pipeline on the built binary, and a client that remembers what it has been promised. */
import { expect } from "bun:test";
import { mtbin } from "./binary.ts";

const KEYS = 50;
const FOLDER = "'connector' = 'filesystem', 'format' = 'json'";

export const SUMS = (alias = "total") => `
  CREATE OR ALTER MATERIALIZED TABLE sums REFRESH_MODE = CONTINUOUS AS
    SELECT batch, COUNT(*) AS n, COUNT(DISTINCT id) AS ids, SUM(k) AS ${alias} FROM events GROUP BY batch`;

export const PIPELINE = `
  CREATE TABLE events (batch INT, id INT, k INT, shard INT, note STRING) PARTITIONED BY (shard);
  ${SUMS()};
  CREATE MATERIALIZED TABLE total REFRESH_MODE = CONTINUOUS AS SELECT COUNT(*) AS batches, SUM(n) AS n FROM sums;
  CREATE MATERIALIZED TABLE firsts FRESHNESS = INTERVAL '1' SECOND REFRESH_MODE = FULL AS
    SELECT batch FROM events WHERE id = 0;
  CREATE TABLE clicks (id INT) WITH (${FOLDER}, 'path' = 'in', 'source.monitor-interval' = '50 ms');
  CREATE MATERIALIZED TABLE exports WITH (${FOLDER}, 'path' = 'out') REFRESH_MODE = CONTINUOUS AS SELECT id FROM clicks;
  CREATE TABLE exported (id INT) WITH (${FOLDER}, 'path' = 'out')`;

export const FILES = { "in/0": [{ id: 0 }] };

export class Ledger {
  /** The number of rows of each upload that has been sent. */
  sizes = [];
  acknowledged = new Set();
  clicks = 1;

  constructor(server) {
    this.server = server;
  }

  get rows() {
    return this.sizes.reduce((sum, size) => sum + size, 0);
  }

  /** A few thousand rows are a file, and fewer go into the catalog. */
  upload(size) {
    return this.send(this.sizes.push(size) - 1);
  }

  async send(batch) {
    const lines = Array.from({ length: this.sizes[batch] }, (_, id) => {
      const note = Bun.hash(`${batch} ${id}`).toString(36).repeat(12);
      return JSON.stringify({ batch, id, k: id % KEYS, shard: batch % 3, note });
    });
    const headers = { "Content-Type": "application/x-ndjson", "Idempotency-Key": `batch ${batch}` };
    const response = await this.server.post("/tables/events/rows", lines.join("\n"), headers);
    const body = await response.json();
    if (response.ok) this.acknowledged.add(batch);
    return { status: response.status, ...body };
  }

  click() {
    this.server.addFile(`in/${this.clicks}`, [{ id: this.clicks++ }]);
  }

  /** Each acknowledged upload is there once, and any other once or not at all. Returns those that are there. */
  async verifyUploads() {
    const found = new Map(await this.server.sql("SELECT batch, COUNT(*) FROM events GROUP BY batch"));
    expect([...this.acknowledged].filter((batch) => !found.has(batch))).toEqual([]);
    expect([...found].filter(([batch, count]) => count !== this.sizes[batch])).toEqual([]);
    return new Set(found.keys());
  }

  /** Sends again what was not acknowledged, and then expects all in every table. */
  async verifyAll() {
    const { server, sizes, clicks } = this;
    for (const batch of sizes.keys()) if (!this.acknowledged.has(batch)) await this.send(batch);
    expect((await this.verifyUploads()).size).toBe(sizes.length);
    await server.sql("ALTER MATERIALIZED TABLE firsts REFRESH; FLUSH");
    expect(await server.sql("SELECT batch, n, ids FROM sums ORDER BY batch")).toEqual(
      sizes.map((n, batch) => [batch, n, n]),
    );
    expect(await server.sql("SELECT batches, COALESCE(n, 0) FROM total")).toEqual([[sizes.length, this.rows]]);
    expect(await server.sql("SELECT batch FROM firsts ORDER BY batch")).toEqual(sizes.map((_, batch) => [batch]));
    expect(await server.sql("SELECT COUNT(*), COUNT(DISTINCT id) FROM exported")).toEqual([[clicks, clicks]]);
  }

  async verifyDeeply(data = "data") {
    const { code, stdout, stderr } = await mtbin(["check", "--deep", "--data", data], { folder: this.server.folder });
    expect([code, stderr, stdout.match(/^\w+/gm)]).toEqual([0, "", ["equal", "equal", "equal", "equal"]]);
  }
}
