/** What every source does. A new one adds a call of `sourceContract`. */
import { afterAll, describe, expect, test } from "bun:test";
import { sourceOf } from "../../../runtime/connectors/registry.ts";
import { systemClock } from "../../../runtime/system/clock.ts";
import { bucketTable, fileTables } from "../../support/file-tables.ts";
import { KafkaStandIn } from "../../support/kafka-stand-in.ts";
import { openSink } from "../../support/sinks.ts";
import { batchesOf, contextOf, linesOf, openSource, pollLines, tableOf } from "../../support/sources.ts";

const COLUMNS = "n INT";
const NUMBERS = Array.from({ length: 20_000 }, (_, n) => n);
const LINES = NUMBERS.map(String);

/** As a job records them: the last of each split, by way of JSON. */
const positionsAfter = (pieces) =>
  JSON.parse(JSON.stringify([...new Map(pieces.map(({ split, position }) => [split, position]))]));

/** `create` gives a table of COLUMNS that holds NUMBERS in order and, if it can grow, `add` for more of them. */
function sourceContract(name: string, create, { canGrow = true } = {}): void {
  async function start() {
    const { table, add } = await create();
    const stack = new AsyncDisposableStack();
    const open = (settings = {}) => stack.adopt(openSource(table, settings), (reader) => reader.close());
    return { table, add, open, [Symbol.asyncDispose]: () => stack.disposeAsync() };
  }

  describe(`the source ${name}`, () => {
    test("refuses an unknown option by name", async () => {
      const { table } = await create();
      expect(sourceOf(table).describe(table).warnings).toEqual([]);
      const misspelt = { ...table, options: { ...table.options, "scan.nonsense": "1" } };
      expect(() => sourceOf(table).describe(misspelt)).toThrow("'scan.nonsense'");
    });

    test("gives a snapshot every row once, and ends", async () => {
      await using source = await start();
      const reader = source.open({ snapshot: true });
      expect([await pollLines(reader), reader.ended]).toEqual([LINES, true]);
    });

    test("goes on from the positions after any piece, and lets a follower stop at them", async () => {
      await using source = await start();
      const pieces = await Array.fromAsync(source.open().poll());
      expect(batchesOf(pieces).length).toBeGreaterThan(1);
      const follower = source.open();
      const followed = [];
      for (let count = 1; count <= pieces.length; count++) {
        const positions = positionsAfter(pieces.slice(0, count));
        const before = linesOf(batchesOf(pieces.slice(0, count)));
        expect([...before, ...(await pollLines(source.open({ positions })))]).toEqual(LINES);
        followed.push(...(await pollLines(follower, positions)));
        expect(followed).toEqual(before);
      }
    });

    test("goes on in the next poll when one is left", async () => {
      await using source = await start();
      const reader = source.open();
      const pieces = [];
      for await (const piece of reader.poll()) if (pieces.push(piece) && piece.batch) break;
      expect([...linesOf(batchesOf(pieces)), ...(await pollLines(reader))]).toEqual(LINES);
    });

    if (!canGrow) return;
    test("wakes its job for new rows, gives only those, and changes its fingerprint", async () => {
      await using source = await start();
      const { table, add } = source;
      const fingerprint = async () => (await sourceOf(table).inspect(table, contextOf())).fingerprint;
      const reader = source.open({ clock: systemClock });
      const [before] = [await fingerprint(), await pollLines(reader)];
      expect([await pollLines(reader), await fingerprint(), reader.ended]).toEqual([[], before, false]);
      const woken = reader.awaitInput({ signal: new AbortController().signal, maxDelayMs: 10 });
      await add([-1, -2]);
      await woken;
      expect(linesOf(batchesOf(await Array.fromAsync(reader.poll(undefined, true))))).toEqual(["-1", "-2"]);
      expect(await fingerprint()).not.toBe(before);
    });

    test("ends a wait that is aborted", async () => {
      await using source = await start();
      const reader = source.open({ clock: systemClock });
      await pollLines(reader);
      const wait = new AbortController();
      const woken = reader.awaitInput({ signal: wait.signal, maxDelayMs: Infinity });
      wait.abort();
      expect(await woken).toBeUndefined();
    });
  });
}

sourceContract(
  "datagen",
  () => {
    const sequence = { "fields.n.kind": "sequence", "fields.n.start": "0", "fields.n.end": String(NUMBERS.at(-1)) };
    return { table: tableOf(COLUMNS, { connector: "datagen", "rows-per-second": "1000000000", ...sequence }) };
  },
  { canGrow: false },
);

for (const [place, newTable] of Object.entries({ "a folder": fileTables(), "a bucket": bucketTable })) {
  for (const format of ["csv", "json", "parquet"]) {
    sourceContract(`filesystem, with ${format} in ${place}`, async () => {
      const { table } = newTable(COLUMNS, { format, "source.monitor-interval": "1 h" });
      const job = await openSink(table);
      const add = async (numbers) => {
        await job.write(numbers.map((n) => [n]));
        await job.flush();
      };
      await add(NUMBERS.slice(0, 12_000));
      await add(NUMBERS.slice(12_000));
      return { table, add };
    });
  }
}

const broker = await KafkaStandIn.start();
afterAll(() => broker[Symbol.dispose]());
let topics = 0;
sourceContract("kafka", () => {
  const topic = `t${topics++}`;
  const [partition] = broker.create(topic);
  const add = (numbers) => partition.append(numbers.map((n) => ({ n })));
  for (let start = 0; start < NUMBERS.length; start += 1000) add(NUMBERS.slice(start, start + 1000));
  return { table: tableOf(COLUMNS, broker.options({ topic })), add };
});
