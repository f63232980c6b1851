/** The `print` connector writes each change as a line, such as `+I[1, a]`. After a crash it may repeat some. */
import { type Batch, weightAt } from "../../core/batch/batch.ts";
import { rowsOf } from "../../core/batch/values.ts";
import { OptionReader } from "../../core/formats/option-reader.ts";
import { INT, isBinary, type SqlType } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { statelessWriter } from "./blackhole.ts";
import type { ConnectorTable } from "./connector.ts";
import { ignoreParallelism } from "./options.ts";
import type { Sink } from "./sink.ts";

interface PrintSettings {
  readonly identifier: string;
  readonly usesStandardError: boolean;
  readonly warnings: readonly string[];
}

export const print: Sink = {
  describe(table) {
    const { warnings } = printSettingsOf(table);
    return { takes: "retract", metadata: {}, canOverwrite: false, needsVersions: false, warnings };
  },

  async provide() {},

  async open({ table }, { timeZone }) {
    const { identifier, usesStandardError } = printSettingsOf(table);
    const prefix = identifier === "" ? "" : `${identifier}> `;
    const stream = usesStandardError ? process.stderr : process.stdout;
    return statelessWriter((batch) => stream.write(linesOf(batch, prefix, timeZone)));
  },
};

function printSettingsOf(table: ConnectorTable): PrintSettings {
  const options = new OptionReader(table.options);
  options.text("connector");
  const settings = {
    identifier: options.text("print-identifier") ?? "",
    usesStandardError: options.boolean("standard-error") ?? false,
    warnings: options.warnings,
  };
  ignoreParallelism(options);
  options.refuseUnknown("the print connector");
  return settings;
}

function linesOf(batch: Batch, prefix: string, timeZone: string): string {
  const lines = rowsOf(batch).map((row, index) => {
    const weight = weightAt(batch, index);
    const cells = row.map((value, column) => javaText(value, batch.columns[column].type, timeZone));
    return `${prefix}${weight > 0 ? "+I" : "-D"}[${cells.join(", ")}]\n`.repeat(Math.abs(weight));
  });
  return lines.join("");
}

/** Flink prints the Java object that stands for a value. */
function javaText(value: Value, type: SqlType, timeZone: string): string {
  if (value === null) return "null";
  if (isBinary(type)) return `[${Int8Array.from(value as Uint8Array).join(", ")}]`;
  const text = (part: Value, partType: SqlType): string => javaText(part, partType, timeZone);
  const entries = (keyType: SqlType, valueType: SqlType): string =>
    `{${(value as Row[]).map(([key, item]) => `${text(key, keyType)}=${text(item, valueType)}`).join(", ")}}`;
  switch (type.kind) {
    case "BOOLEAN":
      return String(value);
    case "TIME":
    case "TIMESTAMP":
      return javaClock(formatValue(value, type, timeZone)).replace(/:00$/, "");
    case "TIMESTAMP_LTZ":
      return `${javaClock(formatValue(value, type, "UTC"))}Z`;
    case "ARRAY":
      return `[${(value as Row).map((element) => text(element, type.element)).join(", ")}]`;
    case "MAP":
      return entries(type.key, type.value);
    case "MULTISET":
      return entries(type.element, INT);
    case "ROW":
      return `+I[${type.fields.map((field, index) => text((value as Row)[index], field.type)).join(", ")}]`;
    default:
      return formatValue(value, type, timeZone);
  }
}

/** With `T` before the time, and a fraction in as few groups of three digits as it needs. */
function javaClock(sqlText: string): string {
  const [whole, fraction = ""] = sqlText.replace(" ", "T").split(".");
  const groups = fraction.padEnd(9, "0").replace(/(?:000)+$/, "");
  return groups === "" ? whole : `${whole}.${groups.padEnd(Math.ceil(groups.length / 3) * 3, "0")}`;
}
