/** The updates that give a table the shape of a definition. A column keeps its id for as long as its files could be read as it. */
import { itemTypes } from "../../../../core/batch/value-codec.ts";
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalKey } from "../../../../core/plan/table-schema.ts";
import { isFloating, isNested, type SqlType } from "../../../../core/types/sql-type.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import {
  currentSchemaOf,
  defaultSpecOf,
  FIRST_PARTITION_FIELD_ID,
  type FieldJson,
  type Metadata,
  type PartitionFieldJson,
  type TypeJson,
} from "./json.ts";
import { canPromote, partsOf, primitiveFor } from "./types.ts";
import { type Update, updated } from "./updates.ts";

export const VERSION_KEY = "format-version";
export const UPSERT_KEY = "write.upsert.enabled";
/** Most readers take it. */
const USUAL_VERSION = 2;

/** Without them, every version of the metadata would be kept for ever. */
const UPKEEP_PROPERTIES = {
  "write.metadata.delete-after-commit.enabled": "true",
  "write.metadata.previous-versions-max": "100",
};

/** The first metadata of a table. */
export function newMetadata(shape: ConnectorTable, location: string, nowMs: number): Metadata {
  const empty: Metadata = {
    ...{ "format-version": USUAL_VERSION, "table-uuid": crypto.randomUUID(), location, "last-updated-ms": nowMs },
    ...{ "last-sequence-number": 0, "last-column-id": 0, "last-partition-id": FIRST_PARTITION_FIELD_ID - 1 },
    ...{ schemas: [], "current-schema-id": -1, "partition-specs": [], "default-spec-id": -1 },
    ...{ "sort-orders": [{ "order-id": 0, fields: [] }], "default-sort-order-id": 0, properties: UPKEEP_PROPERTIES },
    ...{ snapshots: [], refs: {}, "snapshot-log": [], "metadata-log": [] },
  };
  return updated(empty, reshaping(empty, shape));
}

export function reshaping(metadata: Metadata, shape: ConnectorTable): Update[] {
  const ofSchema = schemaUpdates(metadata, shape);
  const { fields } = currentSchemaOf(updated(metadata, ofSchema));
  const properties = { ...shape.options, ...(shape.comment && { comment: shape.comment }) };
  return [
    ...versionUpdates(metadata, shape.options, fields),
    ...ofSchema,
    ...specUpdates(metadata, shape, fields),
    ...propertyUpdates(metadata, properties),
  ];
}

export function propertyUpdates({ properties }: Metadata, wanted: Options): Update[] {
  const changed = Object.entries(wanted).filter(([key, value]) => key !== VERSION_KEY && properties[key] !== value);
  return changed.length > 0 ? [{ action: "set-properties", updates: Object.fromEntries(changed) }] : [];
}

export function versionUpdates(
  { "format-version": current }: Metadata,
  options: Options,
  fields: readonly FieldJson[],
): Update[] {
  const asked = new OptionReader(options).choice(VERSION_KEY, ["2", "3"]);
  const fine = fields.find(({ type }) => holdsNanoseconds(type));
  if (fine && asked === "2") {
    throw new UserError(
      `The column '${fine.name}' has timestamps finer than microseconds, which need '${VERSION_KEY}' = '3'.`,
    );
  }
  const version = Number(asked ?? Math.max(current, fine ? 3 : USUAL_VERSION));
  if (version < current) throw new UserError(`An Iceberg table cannot go back from '${VERSION_KEY}' = '${current}'.`);
  return version > current ? [{ action: "upgrade-format-version", "format-version": version }] : [];
}

function holdsNanoseconds(type: TypeJson): boolean {
  return typeof type === "string" ? type.endsWith("_ns") : partsOf(type).some((part) => holdsNanoseconds(part.type));
}

function schemaUpdates(metadata: Metadata, { schema: declared }: ConnectorTable): Update[] {
  const old = currentSchemaOf(metadata)?.fields;
  const columns = declared.columns.filter(({ kind }) => kind === "physical");
  const key = physicalKey(declared) ?? [];
  let lastId = metadata["last-column-id"];
  const fields = columns.map(({ name, type, comment }): FieldJson => {
    const before = old?.find((field) => field.name === name);
    const field = evolvedField(name, type, before, () => ++lastId, name);
    // The files of earlier snapshots have no value for a new column.
    const wasRequired = old === undefined || (field.id === before?.id && before.required);
    return {
      ...field,
      required: key.includes(name) || (!type.nullable && wasRequired),
      ...(comment && { doc: comment }),
    };
  });
  const canIdentify = columns.every(({ name, type }) => !key.includes(name) || !(isFloating(type) || isNested(type)));
  const identifiers = canIdentify
    ? key.map((name) => (fields.find((field) => field.name === name) as FieldJson).id)
    : [];
  return schemaChange(metadata, fields, identifiers, lastId);
}

/** An earlier schema that is the same becomes the current one again. */
export function schemaChange(
  metadata: Metadata,
  fields: readonly FieldJson[],
  identifiers: readonly number[],
  lastId: number,
): Update[] {
  const same = metadata.schemas.find(
    (one) =>
      Bun.deepEquals(one.fields, fields) && Bun.deepEquals(new Set(one["identifier-field-ids"]), new Set(identifiers)),
  );
  if (same?.["schema-id"] === metadata["current-schema-id"]) return [];
  if (same) return [{ action: "set-current-schema", "schema-id": same["schema-id"] }];
  const id = Math.max(-1, ...metadata.schemas.map((one) => one["schema-id"])) + 1;
  const schema = { type: "struct", "schema-id": id, "identifier-field-ids": identifiers, fields } as const;
  return [
    { action: "add-schema", schema, "last-column-id": lastId },
    { action: "set-current-schema", "schema-id": id },
  ];
}

/** Whatever is inside a nested type is optional, but for a map's key. */
export function evolvedField(
  name: string,
  type: SqlType,
  before: FieldJson | undefined,
  newId: () => number,
  column: string,
): FieldJson {
  const kept = before && fits(before.type, type, column) ? before : undefined;
  const field = { id: kept?.id ?? newId(), name, required: false };
  if (!isNested(type)) return { ...field, type: primitiveFor(type, column) };
  const names =
    type.kind === "ROW"
      ? type.fields.map((member) => member.name)
      : type.kind === "ARRAY"
        ? ["element"]
        : ["key", "value"];
  const oldParts = kept ? partsOf(kept.type) : [];
  const parts = itemTypes(type).map((part, index) =>
    evolvedField(
      names[index],
      part,
      oldParts.find((one) => one.name === names[index]),
      newId,
      column,
    ),
  );
  const [first, second] = parts;
  if (type.kind === "ROW") return { ...field, type: { type: "struct", fields: parts } };
  if (type.kind === "ARRAY") {
    return { ...field, type: { type: "list", "element-id": first.id, element: first.type, "element-required": false } };
  }
  return {
    ...field,
    type: {
      type: "map",
      "key-id": first.id,
      key: first.type,
      "value-id": second.id,
      value: second.type,
      "value-required": false,
    },
  };
}

/** Whether values of the old type can be read as the new one. A ROW's members may come and go. */
function fits(old: TypeJson, type: SqlType, column: string): boolean {
  if (!isNested(type)) return typeof old === "string" && canPromote(old, primitiveFor(type, column));
  if (typeof old === "string" || old.type !== { ROW: "struct", ARRAY: "list", MAP: "map", MULTISET: "map" }[type.kind])
    return false;
  return type.kind === "ROW" || itemTypes(type).every((part, index) => fits(partsOf(old)[index].type, part, column));
}

function specUpdates(metadata: Metadata, shape: ConnectorTable, columns: readonly FieldJson[]): Update[] {
  const specs = metadata["partition-specs"];
  let lastId = metadata["last-partition-id"];
  const fields = transformsOf(shape).map(({ column, transform, name }): PartitionFieldJson => {
    const source = (columns.find((field) => field.name === column) as FieldJson).id;
    const known = specs
      .flatMap((spec) => spec.fields)
      .find((one) => one["source-id"] === source && one.transform === transform);
    return { name, transform, "source-id": source, "field-id": known?.["field-id"] ?? ++lastId };
  });
  const same = specs.find((spec) => Bun.deepEquals(spec.fields, fields));
  if (same) return same === defaultSpecOf(metadata) ? [] : [{ action: "set-default-spec", "spec-id": same["spec-id"] }];
  const id = Math.max(-1, ...specs.map((spec) => spec["spec-id"])) + 1;
  return [
    { action: "add-spec", spec: { "spec-id": id, fields } },
    { action: "set-default-spec", "spec-id": id },
  ];
}

/** PARTITIONED BY gives identities, and DISTRIBUTED BY a bucket. */
function transformsOf({ partitionBy, distributedBy = [], buckets, schema }: ConnectorTable) {
  const identities = partitionBy.map((column) => ({ column, transform: "identity", name: column }));
  const nested = schema.columns.find(({ name, type }) => partitionBy.includes(name) && isNested(type));
  if (nested) throw new UserError(`The partition column '${nested.name}' must have a scalar type.`);
  if (distributedBy.length === 0 && buckets === undefined) return identities;
  const type = schema.columns.find(({ name }) => name === distributedBy[0])?.type;
  if (
    distributedBy.length !== 1 ||
    buckets === undefined ||
    !type ||
    isFloating(type) ||
    isNested(type) ||
    type.kind === "BOOLEAN"
  ) {
    throw new UserError(
      "An Iceberg table is DISTRIBUTED BY one column INTO a number of BUCKETS, and not by a BOOLEAN, a FLOAT, a DOUBLE or a nested type.",
    );
  }
  return [
    ...identities,
    { column: distributedBy[0], transform: `bucket[${buckets}]`, name: `${distributedBy[0]}_bucket_${buckets}` },
  ];
}
