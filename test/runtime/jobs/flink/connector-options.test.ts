import { expect, test } from "bun:test";
import { STRING } from "../../../../core/types/sql-type.ts";
import { flinkSinkOptions } from "../../../../runtime/jobs/flink/sql/connector-options.ts";

const PREFIX = "sink.transactional-id-prefix";
const TOPIC = { connector: "kafka", topic: "a", "properties.bootstrap.servers": "127.0.0.1:1", format: "json" };

test.each([
  [{}, ["mtbin-id", "export-id"]],
  [{ [PREFIX]: "shop" }, ["shop", "export-shop"]],
])("an exported script has other transactional ids than the table's job: %j", (given, expected) => {
  const schema = { columns: [{ kind: "physical", name: "s", type: STRING }] };
  const table = { name: "t", schema, partitionBy: [], options: { ...TOPIC, ...given } };
  const prefixOf = (isExport) =>
    flinkSinkOptions(table, { mode: "CONTINUOUS", resolvePath: String, isExport }, "id", 1000)[PREFIX];
  expect([false, true].map(prefixOf)).toEqual(expected);
});

test.each(["debezium-json.timestamp-unit", "value.debezium-json.time-unit", "raw.ignore-parse-errors"])(
  "the option %s is mtbin's own, and is not sent to Flink",
  (key) => {
    const schema = { columns: [{ kind: "physical", name: "s", type: STRING }] };
    const table = { name: "t", schema, partitionBy: [], options: { ...TOPIC, [key]: "x" } };
    expect(() => flinkSinkOptions(table, { mode: "CONTINUOUS", resolvePath: String }, "id", 1000)).toThrow(
      "not one of its own",
    );
  },
);
