/** The `blackhole` connector takes any change and keeps nothing. */

import type { Batch } from "../../core/batch/batch.ts";
import { OptionReader } from "../../core/option-reader.ts";
import type { Sink, SinkWriter } from "./connector/sink.ts";
import { readWatermarkOptions } from "./connector/watermark-options.ts";

export const blackhole: Sink = {
  describe(table) {
    const options = new OptionReader(table.options);
    options.text("connector");
    readWatermarkOptions(options);
    options.refuseUnknown("the blackhole connector");
    return { takes: "retract", metadata: {}, canOverwrite: true, needsVersions: false, warnings: options.warnings };
  },
  async provide() {},
  open: async () => statelessWriter(() => {}),
};

/** For a destination that has nothing to commit or undo. */
export function statelessWriter(write: (batch: Batch) => void): SinkWriter {
  return {
    write: async (batch) => void write(batch),
    prepare: async () => null,
    async complete() {},
    async close() {},
  };
}
