/** The source of both lake formats. */
import { magnitudeOf, spanOf } from "../../../../core/plan/cost/statistics.ts";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import { notNull, timestampLtz } from "../../../../core/types/sql-type.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import type { Source } from "../../connector/source.ts";
import type { LakeFormat } from "../contract/format.ts";
import { LakePlace, lakeOptionsOf } from "../contract/options.ts";
import { LakeReader } from "./reader.ts";
import { NO_SNAPSHOT, SNAPSHOT_KEY, scanSettingsOf, wantedSnapshot } from "./settings.ts";

export function lakeSource(format: LakeFormat): Source {
  async function snapshotOf({ options }: ConnectorTable, context: ConnectorContext) {
    const place = await LakePlace.open(format, options, context);
    const table = await place.require();
    return { table, snapshot: await wantedSnapshot(table, scanSettingsOf(options), place.subject) };
  }
  return {
    describe({ options, schema }) {
      const { pollIntervalMs, warnings } = scanSettingsOf(options);
      return {
        changes: schema.primaryKey && format.mergesByKey ? "upsert" : "retract",
        consolidates: true,
        metadata: { [ROWTIME]: notNull(timestampLtz(3)) },
        pollIntervalMs,
        warnings: [...lakeOptionsOf(format, options).warnings, ...warnings],
      };
    },

    isColumnar: () => true,

    async inspect(declared, context) {
      const { table, snapshot } = await snapshotOf(declared, context);
      const snapshotId = snapshot?.id ?? NO_SNAPSHOT;
      return {
        fingerprint: `${table.id} ${snapshotId} ${Bun.hash(JSON.stringify(table.schema.fields, ["id", "name", "type", "kind"]))}`,
        bytes: snapshot ? await table.bytesOf(snapshot) : 0,
        pin: { [SNAPSHOT_KEY]: snapshotId },
      };
    },

    async extent(declared, fields, context) {
      const { table, snapshot } = await snapshotOf(declared, context);
      const files = snapshot ? await table.files(snapshot) : [];
      const ranges = fields.map(({ name }) => {
        const field = table.schema.fields.find((present) => present.name === name);
        if (!field) return undefined;
        return spanOf(
          files.map((file) => {
            const { least = null, greatest = null } = file.bounds(field.id) ?? {};
            const [low, high] = [magnitudeOf(least, field.type), magnitudeOf(greatest, field.type)];
            return low === undefined || high === undefined ? undefined : [low, high];
          }),
        );
      });
      return {
        rows: files.reduce((sum, { rows, deletes }) => sum + Math.max(0, rows - (deletes?.rows ?? 0)), 0),
        ranges,
      };
    },

    open: (request, context) => new LakeReader(format, request, context),
  };
}
