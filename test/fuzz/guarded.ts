/**
 * The kernel checks no bounds. So mangled input is followed by text that would complete it, and lies between guard
 * bytes: a read past its end changes the rows, and a stray write changes a guard.
 */
import { expect } from "bun:test";
import { messageDecoder, messagesOf } from "../../core/formats/rows/messages.ts";
import { formatWith } from "../support/formats.ts";
import { mutated } from "../support/random.ts";
import { fieldsOf } from "../support/sources.ts";
import { agreed, outcomeOf } from "./kernels.ts";

const GUARD = Buffer.alloc(256, 0xa5);
const MARKS = [...Buffer.from('"\\,:{}[]09.e-u #\n\r\0'), 0xc3, 0xe2, 0xf0, 0xff];
const FLAT = "n BIGINT, s STRING, m DECIMAL(9, 2), d DOUBLE, t TIMESTAMP(3)";
const NESTED = `${FLAT}, r ROW<a INT NOT NULL, b STRING, c ROW<x ARRAY<STRING>, y DATE>>, v MAP<STRING, INT>`;
const OBJECT =
  String.raw`{"n":-12,"s":"é\u00e9\ud83d\ude00\n and some more","m":1.25,"d":2e-3,"t":"2024-02-29 13:14:15.5",
  "r":{"b":"text","a":1,"c":{"x":["p",null],"y":"2024-01-02"}},"v":{"k":1,"l":null},"other":[{"z":[true]}]}`.replace(
    "\n",
    "",
  );
const LINE = '-12,"é ""quoted"", and some more",1.25,2e-3,2024-02-29 13:14:15.5';
const SOURCE = '"source":{"db":"shop","table":"t","ts_ms":1700000000000,"lsn":7},"ts_ms":1700000000001';
const ORIGIN = '"database":"shop","table":"t","ts":1700000000';

const CASES = [
  ["json", {}, NESTED, OBJECT],
  ["debezium-json", {}, NESTED, `{"before":${OBJECT},"after":${OBJECT},${SOURCE},"op":"u"}`],
  ["maxwell-json", {}, NESTED, `{${ORIGIN},"type":"update","data":${OBJECT},"old":{"s":"was","n":null}}`],
  ["canal-json", {}, NESTED, `{"data":[${OBJECT},{"n":1}],${ORIGIN},"old":[{"s":"was"},{"n":2}],"type":"UPDATE"}`],
  ["csv", {}, FLAT, LINE],
  ["csv", { "escape-character": "\\", "null-literal": "n/a" }, FLAT, LINE.replace("some", "\\,")],
  ["raw", {}, "s STRING", LINE],
];

async function decodeGuarded(decode, context, used, input, following) {
  const { wasm } = used;
  const memory = Buffer.concat([GUARD, input, Buffer.of(0), following, GUARD]);
  const start = wasm.allocate(memory.length);
  used.bytesAt(start, memory.length).set(memory);
  const chunk = { kernel: used, address: start + GUARD.length, length: input.length, ending: "final" };
  const outcome = await outcomeOf(() => decode(chunk, context));
  expect(memory.equals(used.bytesAt(start, memory.length))).toBe(true);
  wasm.release(start);
  return outcome;
}

export const GUARDED_FUZZERS = CASES.map(([name, own, columns, record]) => {
  const fields = fieldsOf(columns);
  const formats = ["false", "true"].map((ignores) =>
    formatWith(name, fields, { ...own, "ignore-parse-errors": ignores }),
  );
  const line = Buffer.from(`${record}\n`);
  return {
    name: `mangled ${name} with ${JSON.stringify(own)} between guards`,
    rounds: 120,
    leastKernelRows: 0.2,
    async run(random) {
      const format = random.pick(formats);
      const target = {
        columns: [...fields.keys()].filter(() => random.chance(0.8)),
        members: [{ column: "r", path: random.pick([[], [0], [2, 1]]) }],
        metadata: Object.keys(format.metadata ?? {}).filter(() => random.chance(0.2)),
        key: format.isChangelog && random.chance(0.5) ? [0] : [],
        timeZone: "UTC",
      };
      const cut = random.below(line.length);
      const bad = random.chance(0.25) ? line.subarray(0, cut) : mutated(line, MARKS, random);
      const following = Buffer.concat([line.subarray(cut + random.below(2)), line]);
      await agreed(
        async (used) => [
          await decodeGuarded(
            format.decoder(target),
            format.ownContext ?? "",
            used,
            Buffer.concat([line, bad]),
            following,
          ),
          await outcomeOf(() => messageDecoder(format, target)(messagesOf([line, bad, following, null, line]), used)),
        ],
        `${bad}`,
      );
    },
  };
});
