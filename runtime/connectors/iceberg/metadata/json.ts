/** A table's metadata file, under the names that the specification gives its members. Those that mtbin does not know are kept. */
import { messageOf, UserError } from "../../../../core/errors.ts";

/** A number if a double holds it exactly. */
export type Long = number | bigint;

export type TypeJson = string | StructJson | ListJson | MapJson;

export interface StructJson {
  readonly type: "struct";
  readonly fields: readonly FieldJson[];
}

interface ListJson {
  readonly type: "list";
  readonly "element-id": number;
  readonly element: TypeJson;
  readonly "element-required": boolean;
}

interface MapJson {
  readonly type: "map";
  readonly "key-id": number;
  readonly key: TypeJson;
  readonly "value-id": number;
  readonly value: TypeJson;
  readonly "value-required": boolean;
}

export interface FieldJson {
  readonly id: number;
  readonly name: string;
  readonly required: boolean;
  readonly type: TypeJson;
  readonly doc?: string;
  readonly "initial-default"?: unknown;
  readonly "write-default"?: unknown;
}

export interface SchemaJson extends StructJson {
  readonly "schema-id": number;
  readonly "identifier-field-ids"?: readonly number[];
}

export interface PartitionFieldJson {
  readonly "source-id": number;
  readonly "field-id": number;
  readonly name: string;
  readonly transform: string;
}

export interface SpecJson {
  readonly "spec-id": number;
  readonly fields: readonly PartitionFieldJson[];
}

export interface SnapshotJson {
  readonly "snapshot-id": Long;
  readonly "parent-snapshot-id"?: Long | null;
  readonly "sequence-number"?: number;
  readonly "timestamp-ms": number;
  readonly "manifest-list"?: string;
  readonly summary?: Readonly<Record<string, string>>;
  readonly "schema-id"?: number;
  readonly "first-row-id"?: number;
  readonly "added-rows"?: number;
}

export interface Metadata {
  readonly "format-version": number;
  readonly "table-uuid": string;
  readonly location: string;
  readonly "last-sequence-number": number;
  readonly "last-updated-ms": number;
  readonly "last-column-id": number;
  readonly schemas: readonly SchemaJson[];
  readonly "current-schema-id": number;
  readonly "partition-specs": readonly SpecJson[];
  readonly "default-spec-id": number;
  readonly "last-partition-id": number;
  readonly "sort-orders"?: readonly object[];
  readonly "default-sort-order-id"?: number;
  readonly properties: Readonly<Record<string, string>>;
  readonly "current-snapshot-id"?: Long | null;
  readonly snapshots: readonly SnapshotJson[];
  readonly refs: Readonly<Record<string, { readonly "snapshot-id": Long; readonly type: string }>>;
  readonly "snapshot-log": readonly { readonly "snapshot-id": Long; readonly "timestamp-ms": number }[];
  readonly "metadata-log": readonly { readonly "metadata-file": string; readonly "timestamp-ms": number }[];
  readonly statistics?: readonly { readonly "snapshot-id": Long }[];
  readonly "partition-statistics"?: readonly { readonly "snapshot-id": Long }[];
  readonly "next-row-id"?: number;
}

/** What version 1 may have in place of the lists. */
interface FirstVersion {
  readonly schema?: StructJson;
  readonly "partition-spec"?: readonly Omit<PartitionFieldJson, "field-id">[];
}

const NEWEST_VERSION = 3;
export const FIRST_PARTITION_FIELD_ID = 1000;

/** A snapshot's id has more digits than a double holds. */
export function parseJson(text: string): unknown {
  return JSON.parse(text, (_, value: unknown, { source = "" }: { source?: string } = {}) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source) ? BigInt(source) : value,
  );
}

export function printJson(data: unknown): string {
  return JSON.stringify(data, (_, value: unknown) => (typeof value === "bigint" ? JSON.rawJSON(String(value)) : value));
}

/** With the members that an older writer may have left out. `place` names the file in an error. */
export function readMetadata(read: () => unknown, place: string): Metadata {
  try {
    const given = read() as Partial<Metadata> & FirstVersion;
    const { "format-version": version, schema, "partition-spec": spec = [] } = given;
    if (typeof version !== "number" || typeof given.location !== "string") throw new Error("it describes no table");
    if (version > NEWEST_VERSION) throw new Error(`its format version ${version} is not supported`);
    const fields = spec.map((field, index) => ({ "field-id": FIRST_PARTITION_FIELD_ID + index, ...field }));
    const metadata = {
      ...{ "table-uuid": given.location, "last-sequence-number": 0, "current-schema-id": 0, "default-spec-id": 0 },
      ...{ schemas: schema ? [{ "schema-id": 0, ...schema }] : [], "partition-specs": [{ "spec-id": 0, fields }] },
      ...{ properties: {}, snapshots: [], refs: {}, "snapshot-log": [], "metadata-log": [] },
      ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null)),
    } as unknown as Metadata;
    if (!currentSchemaOf(metadata) || !defaultSpecOf(metadata))
      throw new Error("it lacks its schema or its partitions");
    return metadata;
  } catch (error) {
    throw new UserError(`Cannot read the Iceberg metadata ${place}: ${messageOf(error)}.`, undefined, { cause: error });
  }
}

export function currentSchemaOf(metadata: Metadata): SchemaJson {
  return metadata.schemas.find((schema) => (schema["schema-id"] ?? 0) === metadata["current-schema-id"]) as SchemaJson;
}

export function defaultSpecOf(metadata: Metadata): SpecJson {
  return metadata["partition-specs"].find((spec) => spec["spec-id"] === metadata["default-spec-id"]) as SpecJson;
}

export function currentSnapshotOf(metadata: Metadata): SnapshotJson | undefined {
  return metadata.snapshots.findLast((snapshot) => snapshot["snapshot-id"] === metadata["current-snapshot-id"]);
}

/** The snapshot and its ancestors that have not expired, newest first. */
export function ancestryOf({ snapshots }: Metadata, id: Long | null | undefined): SnapshotJson[] {
  const unvisited = new Map<Long | null | undefined, SnapshotJson>(snapshots.map((one) => [one["snapshot-id"], one]));
  const ancestry: SnapshotJson[] = [];
  for (let one = unvisited.get(id); one; one = unvisited.get(one["parent-snapshot-id"])) {
    unvisited.delete(one["snapshot-id"]);
    ancestry.push(one);
  }
  return ancestry;
}
