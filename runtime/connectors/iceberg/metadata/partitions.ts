/** A partition spec: the transforms that make a tuple of stored values of each row. */
import { UserError } from "../../../../core/errors.ts";
import { civilFromDays, floorMod, msFromNanos } from "../../../../core/types/calendar.ts";
import { identityOf, type Row, type Value } from "../../../../core/types/value.ts";
import { MS_PER_DAY, MS_PER_HOUR } from "../../../../core/units.ts";
import type { LakePartition } from "../../lake/contract/files.ts";
import { pathTo } from "./fields.ts";
import type { Metadata, PartitionFieldJson, SpecJson } from "./json.ts";
import { type Primitive, primitiveOf } from "./types.ts";
import { encodeSingle, fromStored, toStored } from "./values.ts";

export interface IcebergPartition extends LakePartition {
  readonly spec: Spec;
  readonly tuple: Row;
}

export interface PartitionField {
  readonly json: PartitionFieldJson;
  /** Of its source and of its values. They are undefined if mtbin lacks the type or the transform. */
  readonly source: Primitive | undefined;
  readonly result: Primitive | undefined;
}

const [INT, DATE, LONG] = ["int", "date", "long"].map((name) => primitiveOf(name) as Primitive);
const EPOCH_YEAR = 1970;

export class Spec {
  readonly id: number;
  readonly fields: readonly PartitionField[];
  readonly #partitions = new Map<string, IcebergPartition>();

  constructor(
    readonly json: SpecJson,
    metadata: Metadata,
  ) {
    this.id = json["spec-id"];
    this.fields = json.fields.map((field) => {
      const type = pathTo(metadata, field["source-id"])?.at(-1)?.type;
      const source = type === undefined ? undefined : primitiveOf(type);
      return { json: field, source, result: resultOf(field.transform, source) };
    });
  }

  get isPartitioned(): boolean {
    return this.fields.some(({ json }) => json.transform !== "void");
  }

  partitionOf(tuple: Row): IcebergPartition {
    const id = `${this.id} ${identityOf(tuple)}`;
    return this.#partitions.getOrInsertComputed(id, () => {
      const values = this.fields.flatMap(({ json, source }, index) =>
        json.transform === "identity" && source ? [[json["source-id"], fromStored(source, tuple[index])] as const] : [],
      );
      return { id, spec: this, tuple, values: new Map(values) };
    });
  }
}

function resultOf(transform: string, source: Primitive | undefined): Primitive | undefined {
  if (/^(?:bucket\[\d+\]|year|month|hour)$/.test(transform)) return INT;
  if (transform === "day") return DATE;
  if (transform === "void") return source ?? INT;
  return /^(?:identity|truncate\[\d+\])$/.test(transform) ? source : undefined;
}

/** A writer must know every transform. */
export function resultType({ json, result }: PartitionField): Primitive {
  if (result) return result;
  throw new UserError(
    `Cannot write to a table with the partition transform '${json.transform}', which is not supported.`,
  );
}

/** From an SQL value of the source, which is not NULL, to one of the result. */
export function transformOf(field: PartitionField): (value: NonNullable<Value>) => Value {
  resultType(field);
  const source = field.source as Primitive;
  const [name, parameter] = field.json.transform.split(/[[\]]/);
  const daysOf = (value: Value): number =>
    typeof value === "number" ? value : Math.floor(msFromNanos(value as bigint) / MS_PER_DAY);
  switch (name) {
    case "bucket":
      return (value) => (hashOf(source, value) & 0x7fffffff) % Number(parameter);
    case "truncate":
      return (value) => truncated(value, Number(parameter));
    case "year":
      return (value) => civilFromDays(daysOf(value)).year - EPOCH_YEAR;
    case "month":
      return (value) => {
        const { year, month } = civilFromDays(daysOf(value));
        return (year - EPOCH_YEAR) * 12 + month - 1;
      };
    case "day":
      return daysOf;
    case "hour":
      return (value) => Math.floor(msFromNanos(value as bigint) / MS_PER_HOUR);
    default:
      return (value) => (name === "void" ? null : value);
  }
}

/** Every integer is hashed as a long, and every timestamp as microseconds, so that a promotion moves no row. */
function hashOf(source: Primitive, value: NonNullable<Value>): number {
  const stored = toStored(source, value) as NonNullable<Value>;
  if (typeof stored === "number") return Bun.hash.murmur32v3(encodeSingle(LONG, BigInt(stored)));
  const micros = source.kind.endsWith("_ns") ? (truncated(stored, 1000) as bigint) / 1000n : stored;
  return Bun.hash.murmur32v3(encodeSingle(source, micros));
}

function truncated(value: NonNullable<Value>, width: number): Value {
  // Java's integers wrap, and every writer must agree with it.
  if (typeof value === "number") return (value - floorMod(value, width)) | 0;
  if (typeof value === "bigint") return value - (((value % BigInt(width)) + BigInt(width)) % BigInt(width));
  return typeof value === "string" ? [...value].slice(0, width).join("") : (value as Uint8Array).slice(0, width);
}
