/** What the tests of `postgres-cdc` share. */
import { expect, onTestFinished } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { createDatabase } from "./postgres.ts";

/** A new database in which `script` has run, and mtbin beside it. Their slot has the database's name. */
export async function follow(postgres, script, serverOptions) {
  const [source, mtbin] = await Promise.all([createDatabase(postgres, script), TestServer.start(serverOptions)]);
  onTestFinished(() => mtbin.close());
  const { host: hostname, port, username, password, name } = source;
  const address = {
    connector: "postgres-cdc",
    hostname,
    port,
    username,
    password,
    "database-name": name,
    "slot.name": name,
  };
  /** A WITH clause. Without a table, it is for a whole schema. */
  const on = (table, more) => {
    const options = Object.entries({ ...address, "table-name": table, ...more }).filter(
      ([, value]) => value !== undefined,
    );
    return `WITH (${options.map(([key, value]) => `'${key}' = '${value}'`).join(", ")})`;
  };
  const asText = (rows) =>
    rows.map((row) => JSON.stringify(row.map((value) => (value === null ? null : String(value))))).sort();
  /** After a FLUSH, the query has the same answer on both sides. */
  const agree = async (query, theirs = query) =>
    expect(asText(await mtbin.sql(`FLUSH; ${query}`))).toEqual(asText(await source.rows(theirs)));
  return { source, mtbin, on, agree };
}
