/** The schema that stands for a table's definition, and which schemas mtbin can write to. */

import { UserError } from "../../../../core/errors.ts";
import { isWidening } from "../../../../core/functions/operators/keeping.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalKey } from "../../../../core/plan/table-schema.ts";
import {
  bareTypeName,
  type Field,
  isBinary,
  isNested,
  notNull,
  type SqlType,
  sameType,
} from "../../../../core/types/sql-type.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import {
  DYNAMIC_BUCKETS,
  type FieldJson,
  FLAT_KINDS,
  KEY_PREFIX,
  KIND,
  OWN_KEY_OPTION,
  PaimonSchema,
  SEQUENCE,
  type TypeJson,
} from "./schema.ts";

const SCHEMA_VERSION = 3;
const USUAL_LEAST_SNAPSHOTS = 10;
const FLAGS = ["deletion-vectors.enabled", "deletion-vectors.bitmap64", "partition.legacy-name", "write-only"];
const RESERVED_NAMES = [SEQUENCE.name, KIND.name, "_LEVEL", "_ROW_ID", "rowkind"];
/** The one value of each with which mtbin writes. Any other asks for files or for rows that it does not make. */
const WRITTEN_WITH: Readonly<Record<string, string>> = {
  "merge-engine": "deduplicate",
  "changelog-producer": "none",
  "sequence.field": "",
  "sequence.snapshot-ordering": "false",
  "rowkind.field": "",
  "ignore-delete": "false",
  "bucket-function.type": "default",
  "row-tracking.enabled": "false",
  "data-file.external-paths": "",
  "metadata.iceberg.storage": "disabled",
};

/** Paimon finds a key within its partition. A table with any other key is made as one with none. */
export function holdsKey({ schema, partitionBy }: ConnectorTable): boolean {
  const key = physicalKey(schema) ?? [];
  return partitionBy.every((column) => key.includes(column)) && key.length > partitionBy.length;
}

/** A column keeps its id from the earlier schema unless its old values could not be read as its new type. */
export function schemaFor(shape: ConnectorTable, timeMillis: number, earlier?: PaimonSchema): PaimonSchema {
  const { name, schema, partitionBy, comment } = shape;
  const key = physicalKey(schema) ?? [];
  const isKeyed = holdsKey(shape);
  let highestFieldId = earlier?.json.highestFieldId ?? -1;
  const typeJson = (type: SqlType, old: LakeField | undefined, column: string): TypeJson => {
    const ending = type.nullable ? "" : " NOT NULL";
    const part = (inner: SqlType, index: number): TypeJson => typeJson(inner, old?.children?.[index], column);
    if (type.kind === "ROW")
      return { type: `ROW${ending}`, fields: type.fields.map((field) => fieldJson(field, old?.children)) };
    if (type.kind === "MAP") return { type: `MAP${ending}`, key: part(type.key, 0), value: part(type.value, 1) };
    if ("element" in type) return { type: type.kind + ending, element: part(type.element, 0) };
    if (type.kind === "TIMESTAMP_LTZ") return `TIMESTAMP(${type.precision}) WITH LOCAL TIME ZONE${ending}`;
    if ("length" in type && type.length === 0) return `${isBinary(type) ? "VARBINARY" : "VARCHAR"}(1)${ending}`;
    if (FLAT_KINDS.includes(type.kind)) return bareTypeName(type) + ending;
    throw new UserError(
      `A Paimon table cannot hold the column '${column}' of type ${bareTypeName(type)}. Cast it to another type.`,
    );
  };
  const fieldJson = (field: Field & { readonly comment?: string }, olds: readonly LakeField[] = []): FieldJson => {
    const holds = ({ type }: LakeField): boolean =>
      sameType(type, field.type) ||
      (!isNested(type) && (isWidening(type, field.type) || ("length" in field.type && field.type.length === 0)));
    const old = olds.find((one) => one.name === field.name && holds(one));
    const id = old?.id ?? ++highestFieldId;
    return { id, name: field.name, type: typeJson(field.type, old, field.name), description: field.comment };
  };
  const fields = schema.columns
    .filter(({ kind }) => kind === "physical")
    .map((column) =>
      fieldJson(
        isKeyed && key.includes(column.name) ? { ...column, type: notNull(column.type) } : column,
        earlier?.fields,
      ),
    );
  const options = {
    // Dynamic buckets would have each commit write the hashes of a whole bucket's keys again.
    ...(isKeyed ? { bucket: "1" } : { "deletion-vectors.enabled": "true" }),
    ...(!isKeyed && key.length > 0 && { [OWN_KEY_OPTION]: JSON.stringify(key) }),
    ...(shape.buckets && { bucket: String(shape.buckets) }),
    ...(shape.distributedBy?.length && {
      "bucket-key": shape.distributedBy.join(),
      bucket: String(shape.buckets ?? 1),
    }),
    ...withLeastSnapshots(shape.options),
  };
  const id = earlier ? earlier.json.id + 1 : 0;
  const json = {
    version: SCHEMA_VERSION,
    id,
    fields,
    highestFieldId,
    partitionKeys: partitionBy,
    primaryKeys: isKeyed ? key : [],
  };
  const made = new PaimonSchema({ ...json, options, comment, timeMillis }, earlier?.name ?? name);
  checkValid(made);
  return made;
}

/** The next schema, which differs only in these options. Undefined if they are set already. */
export function withOptions(schema: PaimonSchema, options: Options, timeMillis: number): PaimonSchema | undefined {
  const { json } = schema;
  if (Object.entries(options).every(([key, value]) => json.options[key] === value)) return undefined;
  const made = new PaimonSchema(
    { ...json, id: json.id + 1, options: { ...json.options, ...withLeastSnapshots(options) }, timeMillis },
    schema.name,
  );
  checkValid(made);
  return made;
}

/** Paimon takes no greatest number of snapshots that is below its usual least one. */
function withLeastSnapshots(options: Options): Options {
  const most = Number(options["snapshot.num-retained.max"]);
  return { ...(most < USUAL_LEAST_SNAPSHOTS && { "snapshot.num-retained.min": String(most) }), ...options };
}

/** Paimon's library would not open a table that breaks these rules. */
function checkValid(schema: PaimonSchema): void {
  const { fields, keyFields, partitionFields, buckets, isKeyed } = schema;
  const reserved = fields.find(({ name }) => RESERVED_NAMES.includes(name) || name.startsWith(KEY_PREFIX));
  if (reserved) schema.refuse(`cannot have a column named '${reserved.name}', as Paimon uses that name itself`);
  const bucketKey = schema.listed("bucket-key");
  const unfit =
    [...keyFields, ...partitionFields, ...bucketKey].find(({ type }) => isNested(type)) ??
    partitionFields.find(({ type }) => isBinary(type));
  if (unfit)
    schema.refuse(`cannot have the column '${unfit.name}' of type ${unfit.type.kind} in its key or its partitions`);
  if (!Number.isInteger(buckets) || (buckets < 1 && buckets !== DYNAMIC_BUCKETS))
    schema.refuseOption("bucket", "which must be -1 or at least 1");
  if (bucketKey.length > 0 && buckets < 1)
    schema.refuseOption("bucket-key", "which needs a number of buckets in 'bucket'");
  if (bucketKey.length === 0 && buckets > 0 && !isKeyed)
    schema.refuseOption("bucket", "which needs a 'bucket-key' or a primary key");
  if (bucketKey.some((field) => partitionFields.includes(field) || (isKeyed && !keyFields.includes(field)))) {
    schema.refuseOption("bucket-key", "which may name only columns of the primary key, and none of the partitions");
  }
  if (schema.formatOf(schema.options["file.format"] ?? "parquet") !== "parquet")
    schema.refuseOption("file.format", "but mtbin writes only Parquet");
  const options = new OptionReader(schema.options);
  const has = (key: string): boolean => options.text(key) !== undefined;
  for (const key of ["primary-key", "partition"].filter(has))
    schema.refuseOption(key, "which only a clause of the statement can say");
  if (has("partition.expiration-time") && partitionFields.length === 0)
    schema.refuseOption("partition.expiration-time", "which needs partitions");
  if (has("full-compaction.delta-commits") && !isKeyed && buckets < 1)
    schema.refuseOption("full-compaction.delta-commits", "which needs buckets");
  for (const flag of FLAGS) options.boolean(flag);
  tuningOf(schema);
  schema.checkReadable();
  checkWritable(schema);
}

export function checkWritable(schema: PaimonSchema): void {
  const readOnly = "so mtbin can read it but not write to it";
  for (const [key, value] of Object.entries(WRITTEN_WITH)) {
    if ((schema.options[key]?.toLowerCase() ?? value) !== value) schema.refuseOption(key, readOnly);
  }
  if (schema.buckets < DYNAMIC_BUCKETS) schema.refuseOption("bucket", readOnly);
  if (schema.isKeyed && schema.partitionBy.some((column) => !schema.key.includes(column))) {
    schema.refuse(`has a key that can move between partitions, ${readOnly}`);
  }
}

export function tuningOf(schema: PaimonSchema) {
  const options = new OptionReader(schema.options);
  const trigger = options.integer("num-sorted-run.compaction-trigger", 1) ?? 5;
  return {
    /** So many files that have never been merged call for a compaction of their bucket. */
    trigger,
    topLevel: (options.integer("num-levels", 2) ?? trigger + 1) - 1,
    dynamicBucketRows: options.integer("dynamic-bucket.target-row-num", 1) ?? 2_000_000,
    mostDynamicBuckets: options.integer("dynamic-bucket.max-buckets", -1) ?? -1,
  };
}
