/** A commit is a list of updates. A REST catalog is sent them, and for a folder they are applied here. */
import type { Long, Metadata, SchemaJson, SnapshotJson, SpecJson } from "./json.ts";

export type Update =
  | { readonly action: "upgrade-format-version"; readonly "format-version": number }
  | { readonly action: "add-schema"; readonly schema: SchemaJson; readonly "last-column-id": number }
  | { readonly action: "set-current-schema"; readonly "schema-id": number }
  | { readonly action: "add-spec"; readonly spec: SpecJson }
  | { readonly action: "set-default-spec"; readonly "spec-id": number }
  | { readonly action: "set-properties"; readonly updates: Readonly<Record<string, string>> }
  | { readonly action: "remove-properties"; readonly removals: readonly string[] }
  | { readonly action: "add-snapshot"; readonly snapshot: SnapshotJson }
  | {
      readonly action: "set-snapshot-ref";
      readonly "ref-name": "main";
      readonly type: "branch";
      readonly "snapshot-id": Long;
    }
  | { readonly action: "remove-snapshots"; readonly "snapshot-ids": readonly Long[] };

export function updated(metadata: Metadata, updates: readonly Update[]): Metadata {
  const next = { ...metadata };
  for (const update of updates) Object.assign(next, changesOf(next, update));
  return next;
}

function changesOf(old: Metadata, update: Update): Partial<Metadata> {
  switch (update.action) {
    case "upgrade-format-version":
      return { "format-version": update["format-version"], ...(update["format-version"] >= 3 && { "next-row-id": 0 }) };
    case "add-schema":
      return { schemas: [...old.schemas, update.schema], "last-column-id": update["last-column-id"] };
    case "set-current-schema":
      return { "current-schema-id": update["schema-id"] };
    case "add-spec":
      return {
        "partition-specs": [...old["partition-specs"], update.spec],
        "last-partition-id": Math.max(
          old["last-partition-id"],
          ...update.spec.fields.map((field) => field["field-id"]),
        ),
      };
    case "set-default-spec":
      return { "default-spec-id": update["spec-id"] };
    case "set-properties":
      return { properties: { ...old.properties, ...update.updates } };
    case "remove-properties":
      return {
        properties: Object.fromEntries(
          Object.entries(old.properties).filter(([key]) => !update.removals.includes(key)),
        ),
      };
    case "add-snapshot": {
      const { snapshot } = update;
      const rowIds = snapshot["first-row-id"];
      return {
        snapshots: [...old.snapshots, snapshot],
        "last-sequence-number": snapshot["sequence-number"],
        "last-updated-ms": snapshot["timestamp-ms"],
        ...(rowIds !== undefined && { "next-row-id": rowIds + (snapshot["added-rows"] ?? 0) }),
      };
    }
    case "set-snapshot-ref": {
      const id = update["snapshot-id"];
      return {
        "current-snapshot-id": id,
        refs: { ...old.refs, main: { ...old.refs.main, "snapshot-id": id, type: "branch" } },
        "snapshot-log": [...old["snapshot-log"], { "timestamp-ms": old["last-updated-ms"], "snapshot-id": id }],
      };
    }
    case "remove-snapshots": {
      const gone = new Set(update["snapshot-ids"]);
      const isGone = (one: { readonly "snapshot-id": Long }): boolean => gone.has(one["snapshot-id"]);
      const kept = <Item extends { readonly "snapshot-id": Long }>(items: readonly Item[] = []): Item[] =>
        items.filter((one) => !isGone(one));
      return {
        snapshots: kept(old.snapshots),
        // A gap in the log would give a wrong snapshot for the times within it.
        "snapshot-log": old["snapshot-log"].slice(old["snapshot-log"].findLastIndex(isGone) + 1),
        statistics: kept(old.statistics),
        "partition-statistics": kept(old["partition-statistics"]),
      };
    }
  }
}
