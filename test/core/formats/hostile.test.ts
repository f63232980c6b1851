/**
 * The kernel checks no bounds. So mangled input is followed by text that would complete it, and lies between guard
 * bytes: a read past its end changes the rows, and a stray write changes a guard. FUZZ_ROUNDS makes the run longer.
 */
import { expect, test } from "bun:test";
import { rowsOf } from "../../../core/batch/values.ts";
import { DecodeError } from "../../../core/formats/format/decoder.ts";
import { formatNamed } from "../../../core/formats/registry.ts";
import { messageDecoder, messagesOf } from "../../../core/formats/rows/messages.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { decliningKernel, decodeLines, decodeWith } from "../../support/formats.ts";
import { mutated, seeded } from "../../support/random.ts";
import { fieldsOf } from "../../support/sources.ts";

const SEEDS = Number(process.env.FUZZ_ROUNDS ?? 60) * 4;
const GUARD = Buffer.alloc(256, 0xa5);
const MARKS = [...Buffer.from('"\\,:{}[]09.e-u #\n\r\0'), 0xc3, 0xe2, 0xf0, 0xff];
const kernel = newKernel();

const FLAT = "n BIGINT, s STRING, m DECIMAL(9, 2), d DOUBLE, t TIMESTAMP(3)";
const NESTED = `${FLAT}, r ROW<a INT NOT NULL, b STRING, c ROW<x ARRAY<STRING>, y DATE>>, v MAP<STRING, INT>`;
const OBJECT =
  String.raw`{"n":-12,"s":"é\u00e9\ud83d\ude00\n and some more","m":1.25,"d":2e-3,"t":"2024-02-29 13:14:15.5",
  "r":{"b":"text","a":1,"c":{"x":["p",null],"y":"2024-01-02"}},"v":{"k":1,"l":null},"other":[{"z":[true]}]}`.replace(
    "\n",
    "",
  );
const LINE = '-12,"é ""quoted"", and some more",1.25,2e-3,2024-02-29 13:14:15.5';

const CASES = [
  ["json", {}, NESTED, OBJECT],
  ["debezium-json", {}, NESTED, `{"before":${OBJECT},"after":${OBJECT},"op":"u"}`],
  ["csv", {}, FLAT, LINE],
  ["csv", { "escape-character": "\\", "null-literal": "n/a" }, FLAT, LINE.replace("some", "\\,")],
];

function outcomeOf(decode) {
  try {
    const { batch, usedBytes, origins, skippedRows } = decode();
    return { rows: rowsOf(batch), weights: batch.weights, usedBytes, origins, skippedRows };
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return [error.message, error.offset];
  }
}

function decodeGuarded(decode, context, used, input, following) {
  const { wasm } = used;
  const memory = Buffer.concat([GUARD, input, Buffer.of(0), following, GUARD]);
  const start = wasm.allocate(memory.length);
  used.bytesAt(start, memory.length).set(memory);
  const chunk = { kernel: used, address: start + GUARD.length, length: input.length, ending: "final" };
  const outcome = outcomeOf(() => decode(chunk, context));
  expect(memory.equals(used.bytesAt(start, memory.length))).toBe(true);
  wasm.release(start);
  return outcome;
}

test.each(CASES)(
  "%s %j reads mangled input as TypeScript does, and nothing beyond it",
  (name, own, columns, record) => {
    const fields = fieldsOf(columns);
    const formats = ["false", "true"].map((ignores) => {
      const options = Object.entries({ ...own, "ignore-parse-errors": ignores });
      const reader = new OptionReader(Object.fromEntries(options.map(([key, value]) => [`${name}.${key}`, value])));
      return formatNamed(name, reader, fields);
    });
    const line = Buffer.from(`${record}\n`);
    for (let seed = 1; seed <= SEEDS; seed++) {
      const random = seeded(seed);
      const format = random.pick(formats);
      const members = [{ column: "r", path: random.pick([[], [0], [2, 1]]) }];
      const target = {
        columns: [...fields.keys()].filter(() => random.chance(0.8)),
        members,
        key: [],
        timeZone: "UTC",
      };
      const cut = random.below(line.length);
      const bad = seed % 4 === 0 ? line.subarray(0, cut) : mutated(line, MARKS, random);
      const following = Buffer.concat([line.subarray(cut + random.below(2)), line]);
      const [actual, expected] = [kernel, decliningKernel].map((used) => [
        decodeGuarded(format.decoder(target), format.ownContext ?? "", used, Buffer.concat([line, bad]), following),
        outcomeOf(() => messageDecoder(format, target)(messagesOf([line, bad, following, null, line]), used)),
      ]);
      expect(actual, `seed ${seed}`).toEqual(expected);
    }
  },
);

const nested = (opener, closer, depth) => `${opener.repeat(depth)}1${closer.repeat(depth)}`;
const NESTINGS = [
  ["[", "]"],
  ['{"a":', "}"],
];

test.each(NESTINGS)("%s nests up to the limit, in a member that is read or not", async (opener, closer) => {
  for (const depth of [63, 64, 65, 998]) {
    const deep = nested(opener, closer, depth);
    const input = `{"n":1,"unread":${deep}}\n{"n":2,"r":{"unread":${deep}}}\n{"n":3,"s":${deep}}\n`;
    const lines = await decodeLines("json", "n INT, s STRING, r ROW<x INT>", input, { read: [0, 1, 2] });
    expect(lines.map((line) => line.split("|").slice(0, 2))).toEqual([
      ["1", "NULL"],
      ["2", "NULL"],
      ["3", deep],
    ]);
  }
});

test.each(NESTINGS)("%s nested 100,000 deep is refused by name, or skipped if so asked", async (opener, closer) => {
  for (const deep of [nested(opener, closer, 100_000), opener.repeat(100_000)]) {
    for (const member of ["unread", "s", "r"]) {
      const input = `{"n":1}\n{"${member}":${deep}}\n{"n":3}\n`;
      const decode = (options) => decodeWith("json", "n INT, s STRING, r ROW<x INT>", input, { options });
      await expect(decode({})).rejects.toThrow(/line 2.*json-nesting/);
      expect(await decode({ "ignore-parse-errors": "true" })).toMatchObject({
        lines: ["1|NULL|NULL", "3|NULL|NULL"],
        skippedRows: 1,
      });
    }
  }
});
