/** `mtbin serve` with its Postgres port, and a table of every type. */
import { onTestFinished } from "bun:test";
import { Client } from "pg";
import { TestServer } from "./binary.ts";

export const EVERY_TYPE = `
  CREATE TABLE things (
    id INT PRIMARY KEY NOT ENFORCED, flag BOOLEAN, tiny TINYINT, big BIGINT, ratio FLOAT, share DOUBLE,
    price DECIMAL(10, 2) COMMENT 'In euros', name VARCHAR(20), note STRING, raw BYTES, born DATE, opens TIME(3),
    seen TIMESTAMP(6), sent TIMESTAMP_LTZ(3), tags ARRAY<STRING>, counts MAP<STRING, INT>
  ) COMMENT 'One of each';
  INSERT INTO things VALUES (
    1, TRUE, -7, 9007199254740993, 1.1, 0.1, -12345.60, 'Zoë', 'a "b", c', X'00ff', DATE '1999-12-31',
    CAST('08:30:00.250' AS TIME(3)), TIMESTAMP '2025-03-01 12:00:00.123456', TIMESTAMPTZ '2025-07-01 10:00:00.5Z',
    ARRAY['x y', NULL, 'null'], MAP['k', 1]
  );
  INSERT INTO things (id) VALUES (2);
  CREATE VIEW priced AS SELECT id, price FROM things;
  CREATE TABLE orders (id BIGINT PRIMARY KEY NOT ENFORCED, city STRING, amount DECIMAL(10, 2), placed TIMESTAMP(3));
  CREATE MATERIALIZED TABLE sales AS SELECT city, SUM(amount) AS total FROM orders GROUP BY city`;

export async function startWithPostgres({ args = [], script, ...options } = {}) {
  const server = await TestServer.start({ ...options, args: ["--pg-port", "0", ...args] });
  server.pgPort = postgresPortOf(server.process);
  if (script) await server.sql(script);
  return server;
}

export function postgresPortOf(process) {
  return Number(/postgresql:\S+:(\d+)/.exec(process.stdout)[1]);
}

/** A client of node's `pg`, which closes when the test ends. `rows` gives each value as its text. */
export async function connect({ pgPort }, options = {}) {
  const client = new Client({ host: "127.0.0.1", port: pgPort, user: "ada", database: "default_catalog", ...options });
  client.on("error", () => {});
  await client.connect();
  onTestFinished(() => client.end());
  const types = { getTypeParser: () => (text) => text };
  client.rows = async (text, values) => (await client.query({ text, values, types, rowMode: "array" })).rows;
  /** The SQLSTATE with which the statement fails. */
  client.refusal = (text, values) =>
    client.query(text, values).then(
      () => "none",
      ({ code }) => code,
    );
  return client;
}
