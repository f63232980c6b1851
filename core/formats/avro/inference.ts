/** The columns that an Avro schema stands for. */
import { UserError } from "../../errors.ts";
import * as types from "../../types/sql-type.ts";
import { decimalType, fieldsOfRecord, RowTypes } from "../confluent/inferred-types.ts";
import { BINARY } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import { type Inference, mergedFields, type SampledFile } from "../format/inference.ts";
import { readHeader, writerSchema } from "./container.ts";
import { AvroCursor, AvroCutShortError } from "./cursor.ts";
import { isVariableScaleDecimal } from "./scalars.ts";
import type { AvroType, Meaning } from "./schema.ts";

const PRIMITIVES = { boolean: types.BOOLEAN, float: types.FLOAT, double: types.DOUBLE } as const;

const FIRST_HEADER_BYTES = 16 << 10;

export const avroInference: Inference = {
  isLenient: true,
  async columns(files) {
    const fields = mergedFields(await Array.fromAsync(files, (file) => fieldsOfFile(file)));
    // Another file may lack the column.
    return fields.map(({ name, type }) => ({ name, type: types.withNullable(type, true) }));
  },
};

async function fieldsOfFile(file: SampledFile, bytes = FIRST_HEADER_BYTES): Promise<readonly types.Field[]> {
  const { name, text, isWhole } = await file.text(bytes, BINARY);
  try {
    const { metadata } = readHeader(new AvroCursor(text));
    return avroFields(writerSchema(metadata.get("avro.schema") ?? "", 0), "value");
  } catch (error) {
    if (error instanceof AvroCutShortError && !isWhole) return fieldsOfFile(file, 4 * text.length);
    throw error instanceof DecodeError ? new UserError(`Cannot read ${name}: ${error.message}`) : error;
  }
}

export function avroFields(schema: AvroType, bareName: string): readonly types.Field[] {
  const rows = new RowTypes();
  const typeOf = (avro: AvroType): types.SqlType | undefined => {
    const all = avro.kind === "union" ? avro.branches : [avro];
    const branches = all.filter(({ kind }) => kind !== "null");
    const type = branches.length === 1 ? valueType(branches[0]) : unionType(branches.map(valueType));
    return type && types.withNullable(type, branches.length < all.length);
  };
  const valueType = (avro: AvroType): types.SqlType | undefined => {
    switch (avro.kind) {
      case "boolean":
      case "float":
      case "double":
        return PRIMITIVES[avro.kind];
      case "int":
      case "long":
        return countType(avro.meaning) ?? (avro.kind === "int" ? types.INT : types.BIGINT);
      case "bytes":
      case "fixed":
        return bytesType(avro.meaning);
      case "array":
      case "map": {
        const item = typeOf(avro.item);
        return item && (avro.kind === "array" ? types.arrayOf(item) : types.mapOf(types.notNull(types.STRING), item));
      }
      case "record":
        if (isVariableScaleDecimal(avro)) return decimalType();
        return rows.rowOf(avro, () => avro.fields.map(({ name, type }) => ({ name, type: typeOf(type) })));
      default:
        return types.STRING;
    }
  };
  return fieldsOfRecord(typeOf(schema), bareName);
}

/** Any scalar can be read as its text, and any record as a ROW that has the fields of all. */
function unionType(branches: readonly (types.SqlType | undefined)[]): types.SqlType | undefined {
  if (branches.every((type) => type && !types.isNested(type))) return types.STRING;
  if (!branches.every((type) => type?.kind === "ROW")) return undefined;
  const byName = Map.groupBy(
    branches.flatMap((type) => (type?.kind === "ROW" ? type.fields : [])),
    ({ name }) => name,
  );
  const fields = [...byName].flatMap(([name, namesakes]) => {
    const own = namesakes.map(({ type }) => types.withNullable(type, true));
    const type = own.every((one) => types.sameType(one, own[0])) ? own[0] : unionType(own);
    return type ? { name, type } : [];
  });
  return fields.length > 0 ? types.rowOf(fields) : undefined;
}

/** A TIME holds milliseconds at most, so a finer one stays a count. */
function countType({ logicalType, nanosPerUnit }: Meaning): types.SqlType | undefined {
  const precision = 10 - String(nanosPerUnit).length;
  if (logicalType === "date") return types.DATE;
  if (logicalType === "time") return precision === 3 ? types.time(precision) : undefined;
  if (logicalType === "local-timestamp") return types.timestamp(precision);
  return logicalType === "timestamp" ? types.timestampLtz(precision) : undefined;
}

function bytesType({ logicalType, precision, scale }: Meaning): types.SqlType {
  if (logicalType === "decimal")
    return decimalType(Math.min(precision ?? Infinity, types.MAX_DECIMAL_PRECISION), scale);
  return logicalType === "big-decimal" ? decimalType() : logicalType === "uuid" ? types.STRING : types.BYTES;
}
