/** The messages of the protocol, sound and unsound, against the built executable. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { int32, message } from "../../../server/postgres/wire/fields.ts";
import { type TestServer, until } from "../../support/binary.ts";
import { connect, startWithPostgres } from "../../support/postgres-port.ts";
import { bind, describe, execute, parse, query, RawClient, SYNC, startup, untagged } from "./raw-client.ts";

let server: TestServer;
beforeAll(async () => {
  const limits = ["body-size=1mb", "statement-size=100kb", "operations=5", "subscribers=1", "catalog-time=200ms"];
  server = await startWithPostgres({
    args: limits.flatMap((limit) => ["--limit", limit]),
    script:
      "CREATE TABLE t (n INT PRIMARY KEY NOT ENFORCED, s STRING); INSERT INTO t (n) VALUES (1), (2), (3); CREATE TABLE log (n INT NOT NULL)",
  });
});
afterAll(() => server.close());

const cancel = (key) => RawClient.open(server, untagged(int32(80_877_102), key));

test("a simple query runs its statements up to the first error", async () => {
  const client = await RawClient.open(server);
  expect(await client.ask(query(" ; -- nothing"))).toEqual(["I", "ready I"]);
  expect(await client.ask(query("SELECT ';'; SET 'pipeline.name' = 'a'; SELECT m FROM t; SELECT 2"))).toEqual([
    "T",
    "row ;",
    "SELECT 1",
    "SET",
    "ERROR 42703",
    "ready I",
  ]);
  expect(
    await client.ask(
      query("BEGIN STATEMENT SET; INSERT INTO log VALUES (1); INSERT INTO log VALUES (2); END; TRUNCATE log"),
    ),
  ).toEqual(["INSERT 0 2", "TRUNCATE TABLE", "ready I"]);
});

test("a portal is read in parts, and lasts as long as its transaction", async () => {
  const client = await RawClient.open(server);
  const opening = [parse("s", "SELECT n FROM t WHERE n >= $1 ORDER BY n"), bind("p", "s", ["1"]), describe("P", "p")];
  expect(await client.ask(...opening, execute("p", 2), execute("p", 2), SYNC)).toEqual([
    "1",
    "2",
    "T",
    "row 1",
    "row 2",
    "s",
    "row 3",
    "SELECT 1",
    "ready I",
  ]);
  expect(await client.ask(execute("p"), bind("p", "s", ["1"]), SYNC)).toEqual(["ERROR 34000", "ready I"]);
  await client.ask(query("BEGIN"));
  await client.ask(bind("p", "s", ["2"]), execute("p", 1), SYNC);
  expect(await client.ask(query("FETCH ALL FROM p; COMMIT"))).toEqual(["T", "row 3", "FETCH 1", "COMMIT", "ready I"]);
});

test.each([
  ["an unknown statement", [bind("", "nothing")], "26000"],
  ["too few values", [parse("", "SELECT n FROM t WHERE n = $1"), bind("", "")], "08P01"],
  [
    "a value that is not of its type",
    [parse("", "SELECT n FROM t WHERE n = $1"), bind("", "", ["x"]), execute("")],
    "22P02",
  ],
  [
    "a binary value that is short",
    [parse("", "SELECT n FROM t WHERE n = $1"), bind("", "", ["x"], 1), execute("")],
    "22P02",
  ],
  ["two statements in one", [parse("", "SELECT 1; SELECT 2")], "42601"],
  ["a name that is taken", [parse("a", ""), parse("a", "")], "42P05"],
  ["too many statements", [..."abcdef"].map((name) => parse(name, "")), "54000"],
  ["a statement that is too long", [parse("", `SELECT '${"x".repeat(200_000)}'`)], "54000"],
  ["text that is not UTF-8", [message("P", ["", Uint8Array.of(0xff, 0, 0, 0)])], "22021"],
  ["a message that is cut short", [message("B", ["", ""])], "08P01"],
  ["a message that goes on", [message("E", ["", int32(0), "more"])], "08P01"],
])("%s is refused, and the connection goes on", async (_, messages, sqlState) => {
  const client = await RawClient.open(server);
  expect((await client.ask(...messages, execute("skipped"), SYNC)).slice(-2)).toEqual([`ERROR ${sqlState}`, "ready I"]);
  expect(await client.ask(query("SELECT 1"))).toContain("row 1");
});

test.each([
  ["an unknown tag", startup(), message("!"), "08P01"],
  ["a length below its own", startup(), Buffer.from("Q\0\0\0\x03"), "08P01"],
  ["a message past body-size", startup(), Buffer.from("Q\x7f\0\0\0"), "54000"],
  ["a request of HTTP", null, Buffer.from("POST /sql HTTP/1.1\r\n\r\n"), "08P01"],
  ["an old version", null, startup({}, 2 << 16), "0A000"],
  ["an unknown catalog", null, startup({ user: "ada", database: "nothing" }), "3D000"],
  ["another encoding", null, startup({ user: "ada", client_encoding: "LATIN1" }), "22023"],
])("%s ends that connection and no other", async (_, opening, bytes, sqlState) => {
  const [client, other] = await Promise.all([RawClient.open(server, opening), RawClient.open(server)]);
  expect((await client.ask(bytes)).slice(-2)).toEqual([`FATAL ${sqlState}`, "closed"]);
  expect(await other.ask(query("SELECT 1"))).toContain("row 1");
});

test("the executions of an INSERT that come together are committed together", async () => {
  const client = await RawClient.open(server);
  await client.ask(query("CREATE TABLE batch (n INT PRIMARY KEY NOT ENFORCED, d DECIMAL(4, 2))"));
  const insert = (...values) => [bind("", "i", values), describe("P", ""), execute("")];
  const answers = ["2", "n", "INSERT 0 1"];
  await client.ask(parse("i", "INSERT INTO batch VALUES ($1, $2)"), parse("count", "SELECT COUNT(*) FROM batch"), SYNC);
  expect(
    await client.ask(
      ...insert("1", "1.5"),
      ...insert("2", null),
      ...insert("1", "10.125"),
      bind("", "count"),
      execute(""),
      SYNC,
    ),
  ).toEqual([...answers, ...answers, ...answers, "2", "row 2", "SELECT 1", "ready I"]);
  expect(await client.ask(...insert("3", "1"), ...insert("4", "100"), SYNC)).toEqual([
    "2",
    "n",
    expect.stringMatching(/^ERROR/),
    "ready I",
  ]);
  expect(await server.sql("SELECT * FROM batch ORDER BY n")).toEqual([
    [1, "10.13"],
    [2, null],
  ]);
});

test("a query of the catalog ends at catalog-time", async () => {
  const client = await connect(server);
  await expect(client.query("SELECT pg_sleep(1000)")).rejects.toMatchObject({
    code: "57014",
    message: expect.stringContaining("the limit catalog-time"),
  });
  expect(await client.rows("SELECT COUNT(*) FROM t WHERE n = 1")).toEqual([["1"]]);
});

test("a cursor that has failed never seems to have ended", async () => {
  const client = await connect(server);
  await client.query("DECLARE c CURSOR WITH HOLD FOR SELECT 1 / (n - 1) FROM t");
  expect([await client.refusal("FETCH ALL c"), await client.refusal("FETCH ALL c")]).toEqual(["22012", "22012"]);
});

test("a newer client is offered version 3.0", async () => {
  const { greeting } = await RawClient.open(server, startup({ user: "ada", "_pq_.new": "on" }, (3 << 16) | 2));
  expect(greeting).toEqual(["v", "R", "K", "ready I"]);
});

test("a COPY adds all its rows or none", async () => {
  const client = await RawClient.open(server);
  const copy = async (options, pieces, last = message("c")) => {
    expect(await client.ask(query(`COPY log FROM STDIN ${options}`))).toEqual(["G"]);
    return (await client.ask(...pieces.map((piece) => message("d", [Buffer.from(piece)])), last))[0];
  };
  expect(await copy("", ["1\n", "x\n"])).toBe("ERROR 22P02");
  expect(await copy("CSV", ['1\n"2\n'])).toBe("ERROR 22P02");
  expect(await copy("CSV", ["1\n\n"])).toBe("ERROR 22P02");
  expect(await copy("(HEADER MATCH)", ["m\n1\n"])).toBe("ERROR 22000");
  expect(await copy("", ["1\n"], message("f", ["never mind"]))).toBe("ERROR 57014");
  expect(await copy("", new Array(20).fill("1\n".repeat(50_000)))).toBe("ERROR 54000");
  expect(await copy("CSV HEADER", ["\ufeffn\r\n1", '2\r\n"3"\r\n\\.\r\nx'])).toBe("COPY 2");
  expect(await server.sql("SELECT n FROM log ORDER BY n")).toEqual([[3], [12]]);
  expect(await client.ask(query("TRUNCATE log; COPY log TO '/tmp/rows'"))).toContain("ERROR 0A000");
});

test("a COPY follows a WATCH until it is cancelled, which needs its key", async () => {
  const client = await RawClient.open(server);
  client.send(query("COPY (WATCH SELECT n FROM t WHERE n > 2) TO STDOUT"));
  expect(await client.until("d")).toEqual(["H", "+I\t3\n"]);
  await cancel(Buffer.concat([client.key.subarray(0, 4), int32(~client.key.readInt32BE(4))]));
  await server.sql("INSERT INTO t (n) VALUES (4); DELETE FROM t WHERE n = 3");
  expect(await client.until("d")).toEqual([expect.stringMatching(/^(\+I\t4|-D\t3)\n$/)]);
  await cancel(client.key);
  expect((await client.until("Z")).slice(-2)).toEqual(["ERROR 57014", "ready I"]);
});

test("a client that leaves, or runs past its timeout, gives up what it held", async () => {
  const [leaver, client] = [await RawClient.open(server), await connect(server)];
  await until(async () =>
    (await leaver.ask(query("ROLLBACK; BEGIN; DECLARE c CURSOR FOR WATCH TABLE t; FETCH c"))).includes("FETCH 1"),
  );
  await client.query("SET statement_timeout = 300");
  expect(await client.refusal("WATCH TABLE t")).toBe("53000");
  leaver.socket.destroy();
  await until(async () => (await client.refusal("WATCH TABLE t")) === "57014");
});
