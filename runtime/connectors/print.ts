/** The `print` connector writes each change as a line, such as `+I[1, a]`. After a crash it may repeat some. */

import { type Batch, weightAt } from "../../core/batch/batch.ts";
import { rowsOf } from "../../core/batch/values.ts";
import { javaText } from "../../core/formats/text/java-text.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { statelessWriter } from "./blackhole.ts";
import type { ConnectorTable } from "./connector/connector.ts";
import { ignoreParallelism } from "./connector/options.ts";
import type { Sink } from "./connector/sink.ts";
import { readWatermarkOptions } from "./connector/watermark-options.ts";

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

  async open({ table }) {
    const { identifier, usesStandardError } = printSettingsOf(table);
    const prefix = identifier === "" ? "" : `${identifier}> `;
    const stream = usesStandardError ? process.stderr : process.stdout;
    return statelessWriter((batch) => stream.write(linesOf(batch, prefix)));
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
  readWatermarkOptions(options);
  options.refuseUnknown("the print connector");
  return settings;
}

function linesOf(batch: Batch, prefix: string): string {
  const lines = rowsOf(batch).map((row, index) => {
    const weight = weightAt(batch, index);
    const cells = row.map((value, column) => javaText(value, batch.columns[column].type));
    return `${prefix}${weight > 0 ? "+I" : "-D"}[${cells.join(", ")}]\n`.repeat(Math.abs(weight));
  });
  return lines.join("");
}
