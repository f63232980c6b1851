/** Mutated conversations with the Postgres port. Whatever it is sent, it must refuse as a client's mistake, and live. */
import { expect, test } from "bun:test";
import { textOfBinary } from "../../core/formats/postgres/binary.ts";
import { BINARY_HEADER } from "../../core/formats/postgres/copy-format.ts";
import { typeOfOid } from "../../core/formats/postgres/types.ts";
import { UserError } from "../../runtime/engine.ts";
import { parseCommand } from "../../server/postgres/statements/commands.ts";
import { int32, message, uint16 } from "../../server/postgres/wire/fields.ts";
import { FrameReader, framesOf } from "../../server/postgres/wire/frames.ts";
import { checkTag, readOpening, readRequest } from "../../server/postgres/wire/frontend.ts";
import { bind, describe, execute, parse, query, RawClient, SYNC, startup } from "../server/postgres/raw-client.ts";
import { startWithPostgres } from "../support/postgres-port.ts";
import { mutated as mutatedBytes, seeded } from "../support/random.ts";

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = Number(process.env.ROUNDS ?? 1);

const COMMANDS = [
  "BEGIN ISOLATION LEVEL SERIALIZABLE, READ WRITE",
  "SET LOCAL TIME ZONE 'UTC'",
  'DECLARE "c" BINARY NO SCROLL CURSOR WITH HOLD FOR SELECT * FROM t',
  "FETCH FORWARD 2 FROM c",
  "SAVEPOINT a",
  "COPY t (n, s) TO STDOUT WITH (FORMAT csv, DELIMITER E'\\t', FORCE_QUOTE *, NULL 'x')",
  "ROLLBACK TO SAVEPOINT a",
  "COMMIT AND CHAIN",
];
const copyIn = (options, ...parts) => [query(`COPY t FROM STDIN ${options}`), message("d", parts), message("c")];
const CONVERSATION = [
  ...COMMANDS.map(query),
  parse("s", "SELECT $2, $3 FROM t WHERE n = $1", [23, 1700, 1007]),
  bind(
    "p",
    "s",
    [int32(1), Buffer.from("00010000000000020007", "hex"), Buffer.concat([1, 0, 23, 1, 1, 4, 9].map(int32))],
    1,
  ),
  ...[
    describe("S", "s"),
    describe("P", "p"),
    execute("p", 1),
    message("H"),
    message("C", [Buffer.from("S"), "s"]),
    SYNC,
  ],
  ...copyIn("CSV", Buffer.from('1,"a""b"\r\n')),
  ...copyIn("BINARY", BINARY_HEADER, uint16(2), int32(4), int32(2), int32(-1), uint16(0xffff)),
];

const mutated = (random, bytes) => mutatedBytes(bytes, [0, 0x7f, 0xff, ...Buffer.from("'\"(;")], random);

/** Whether it was accepted. */
function survives(read) {
  try {
    read();
    return true;
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

test("the parsers throw nothing but refusals, however their bytes are cut", () => {
  const random = seeded(SEED);
  const whole = Buffer.concat(CONVERSATION);
  const requestsOf = (bytes, step) => {
    const [frames, requests] = [new FrameReader(), []];
    survives(() => {
      for (let at = 0; at < bytes.length; at += step) {
        frames.push(bytes.subarray(at, at + step));
        for (let header = frames.header(); header; header = frames.header()) {
          const frame = frames.take(header);
          if (!frame) break;
          checkTag(frame.tag);
          survives(() => requests.push(readRequest(frame)));
        }
      }
    });
    return requests;
  };
  expect(requestsOf(whole, 1)).toHaveLength(CONVERSATION.length);
  const outcomes = new Set();
  for (let round = 0; round < 400 * ROUNDS; round++) {
    const bytes = mutated(random, whole);
    expect(requestsOf(bytes, 1 + random.below(40))).toEqual(requestsOf(bytes, bytes.length));
    outcomes.add(survives(() => readOpening(mutated(random, startup().subarray(4)))));
    outcomes.add(survives(() => parseCommand({ text: mutated(random, random.pick(COMMANDS)).toString(), offset: 0 })));
    const value = Buffer.from(
      Array.from({ length: random.pick([1, 4, 8, 10, 16, 28]) }, () => random.pick([0, 0, 1, 127, 255])),
    );
    outcomes.add(
      survives(() => textOfBinary(typeOfOid(random.pick([25, 700, 1007, 1082, 1083, 1184, 1186, 1700])), value)),
    );
  }
  expect(outcomes.size).toBe(2);
});

test("the server answers mutated messages with no fault of its own, and serves another client meanwhile", async () => {
  const random = seeded(SEED);
  await using server = await startWithPostgres({ script: "CREATE TABLE t (n INT PRIMARY KEY NOT ENFORCED, s STRING)" });
  const other = await RawClient.open(server);
  const frames = [...framesOf(Buffer.concat(CONVERSATION))];
  const converse = async (share) => {
    const client = await RawClient.open(server);
    // The lengths stay right, or the server would only wait for the rest of a message.
    const messages = frames.map(({ tag, body }) =>
      message(tag, [random.below(100) < share ? mutated(random, body) : body]),
    );
    client.send(...messages, message("f", [""]), SYNC, message("X"));
    return (await client.until("")).filter((word) => /^(ERROR|FATAL)/.test(word));
  };
  expect(await converse(0)).toEqual([]);
  const errors = new Set();
  for (let round = 0; round < 40 * ROUNDS; round++) for (const error of await converse(12)) errors.add(error);
  expect([...errors]).toContain("ERROR 08P01");
  expect([...errors].filter((error) => error.includes("XX"))).toEqual([]);
  expect(await other.ask(query("SELECT 1"))).toContain("row 1");
  expect(server.process.stderr).toBe("");
});
