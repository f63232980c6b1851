/** The sink of a lake format. */
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Sink } from "../../connector/sink.ts";
import type { LakeFormat } from "../contract/format.ts";
import { LakePlace, lakeOptionsOf } from "../contract/options.ts";
import { Ownership } from "./ownership.ts";
import { readRetention } from "./retention.ts";

export function lakeSink(format: LakeFormat): Sink {
  return {
    describe(table) {
      const { properties, warnings } = lakeOptionsOf(format, table.options);
      format.checkShape({ ...table, options: properties });
      const known = new Set(format.properties);
      readRetention(new OptionReader(properties, "", known));
      const unused = Object.keys(properties).filter((key) => !known.has(key));
      const writing = new OptionReader(table.options);
      writing.ignore(["sink.*"], "a job has one writer, which commits with the job");
      return {
        takes: table.schema.primaryKey ? "upsert" : "retract",
        metadata: {},
        canOverwrite: true,
        needsVersions: true,
        isTransactional: true,
        warnings: [
          ...warnings,
          ...writing.warnings,
          ...unused.map((key) => `The option '${key}' has no effect here. It is kept in the table for other engines.`),
        ],
      };
    },

    async provide(table, context) {
      const ownership = new Ownership(await LakePlace.open(format, table.options, context));
      const provided = await ownership.provide(table);
      // A shape that the table cannot take is refused here, and not once its rows have been built.
      if (table.isMaterialized) provided.reshaped(ownership.shapeOf(table));
    },

    async open(request, context) {
      const { openWriter } = await import("./writer.ts");
      return openWriter(await LakePlace.open(format, request.table.options, context), request, context);
    },

    drop: async (table, context) => new Ownership(await LakePlace.open(format, table.options, context)).drop(),
  };
}
