import { afterAll, describe, expect, spyOn, test } from "bun:test";
import { isSinkOnly, sinkOf, sourceOf } from "../../../runtime/connectors/registry.ts";
import { bucketTable, fileTables } from "../../support/file-tables.ts";
import { CONTRACT_COLUMNS, openSink, sinkContract } from "../../support/sinks.ts";
import { tableOf } from "../../support/sources.ts";

const fileTable = fileTables();

sinkContract("blackhole", () => ({ table: tableOf(CONTRACT_COLUMNS, { connector: "blackhole" }) }));
for (const format of ["json", "csv", "parquet", "debezium-json", "canal-json", "maxwell-json"]) {
  sinkContract(`filesystem in ${format}`, () => fileTable(CONTRACT_COLUMNS, { format }));
}
for (const format of ["json", "parquet"]) {
  sinkContract(`filesystem in ${format}, in a bucket`, () =>
    bucketTable(CONTRACT_COLUMNS, { format }, { partitionBy: ["s"] }),
  );
}
sinkContract("filesystem with partitions", () => fileTable(CONTRACT_COLUMNS, {}, { partitionBy: ["s"] }));

describe("print", () => {
  let printed = "";
  const output = spyOn(process.stdout, "write");
  const capture = () => {
    printed = "";
    output.mockImplementation((text) => {
      printed += text;
      return true;
    });
  };
  afterAll(() => output.mockRestore());

  const create = () => {
    capture();
    const changes = () => [...printed.matchAll(/([+-])[ID]\[(\d+), (.*?)\]\n/gs)];
    const read = () => changes().map(([, sign, id, s]) => `${sign === "-" ? "(-1) " : ""}${id}|${s}`);
    return { table: tableOf(CONTRACT_COLUMNS, { connector: "print" }), read };
  };
  sinkContract("print", create, { isExactlyOnce: false });

  test("spells values as Flink does", async () => {
    capture();
    const columns =
      "b BOOLEAN, m DECIMAL(20, 10), y BYTES, t TIME(3), ts TIMESTAMP(9), lz TIMESTAMP_LTZ(3), a ARRAY<ROW<x INT>>, p MAP<STRING, DOUBLE>";
    const job = await openSink(tableOf(columns, { connector: "print", "print-identifier": "id" }));
    await job.write(
      [
        [true, 1200n, Uint8Array.of(1, 255), 43_200_000, 60_000_000_000n, 1_500_000_000n, [[1], null], [["a", 1e10]]],
        [null, 10n ** 12n, null, 43_201_120, 5_120_000_300n, 0n, null, []],
      ],
      [1, -1],
    );
    expect(printed.split("\n")).toEqual([
      "id> +I[true, 1.200E-7, [1, -1], 12:00, 1970-01-01T00:01, 1970-01-01T00:00:01.500Z, [+I[1], null], {a=1.0E10}]",
      "id> -D[null, 100.0000000000, null, 12:00:01.120, 1970-01-01T00:00:05.120000300, 1970-01-01T00:00:00Z, null, {}]",
      "",
    ]);
  });

  test("can use the standard error", async () => {
    const job = await openSink(tableOf("n INT", { connector: "print", "standard-error": "true" }));
    using errors = spyOn(process.stderr, "write").mockImplementation(() => true);
    await job.write([[1]]);
    expect(errors.mock.calls).toEqual([["+I[1]\n"]]);
  });
});

test("a connector refuses the direction that it lacks", () => {
  const [print, datagen] = ["print", "datagen"].map((connector) => tableOf("n INT", { connector }));
  expect([print, datagen].map(isSinkOnly)).toEqual([true, false]);
  expect(() => sourceOf(print)).toThrow("Cannot read t: the connector 'print' can only be written to.");
  expect(() => sinkOf(datagen)).toThrow("Cannot write to t: the connector 'datagen' can only be read.");
});
