/** What surrounds the pages of a Parquet file. The field ids are those of `parquet.thrift`. */
import type { LogicalType, SchemaElement } from "hyparquet";
import { ConvertedTypes, FieldRepetitionTypes, ParquetTypes } from "hyparquet/src/constants.js";
import { encodeThrift, type ThriftStruct } from "./thrift.ts";

export const MAGIC = Buffer.from("PAR1");
const UNIT_IDS = { MILLIS: 1, MICROS: 2, NANOS: 3 };

/** The pieces of a whole file. */
export function framed(pages: readonly Uint8Array[], metadata: ThriftStruct): Uint8Array[] {
  const footer = encodeThrift(metadata);
  return [MAGIC, ...pages, footer, new Uint8Array(Uint32Array.of(footer.length).buffer), MAGIC];
}

/** The elements are those of so many top-level columns, each followed by those inside it. */
export function schemaStructs(columns: number, elements: readonly SchemaElement[]): ThriftStruct[] {
  return [{ 4: "schema", 5: columns }, ...elements.map(elementStruct)];
}

function elementStruct(element: SchemaElement): ThriftStruct {
  const { type, repetition_type: repetition, converted_type: converted, logical_type: logical } = element;
  return {
    1: type && ParquetTypes.indexOf(type),
    2: element.type_length,
    3: repetition && FieldRepetitionTypes.indexOf(repetition),
    4: element.name,
    5: element.num_children,
    6:
      converted && converted !== "INTERVAL"
        ? ConvertedTypes.indexOf(converted)
        : logical?.type === "INTEGER"
          ? convertedInteger(logical)
          : undefined,
    7: element.scale ?? (logical?.type === "DECIMAL" ? logical.scale : undefined),
    8: element.precision ?? (logical?.type === "DECIMAL" ? logical.precision : undefined),
    9: element.field_id,
    10: logical && logicalStruct(logical),
  };
}

function convertedInteger({ isSigned, bitWidth }: LogicalType & { type: "INTEGER" }): number {
  return (ConvertedTypes as string[]).indexOf(`${isSigned ? "INT" : "UINT"}_${bitWidth}`);
}

function logicalStruct(logical: LogicalType): ThriftStruct | undefined {
  switch (logical.type) {
    case "STRING":
      return { 1: {} };
    case "MAP":
      return { 2: {} };
    case "LIST":
      return { 3: {} };
    case "DECIMAL":
      return { 5: { 1: logical.scale, 2: logical.precision } };
    case "DATE":
      return { 6: {} };
    case "TIME":
    case "TIMESTAMP":
      return { [logical.type === "TIME" ? 7 : 8]: { 1: logical.isAdjustedToUTC, 2: { [UNIT_IDS[logical.unit]]: {} } } };
    case "NULL":
      return { 11: {} };
    case "UUID":
      return { 14: {} };
    case "FLOAT16":
      return { 15: {} };
    default:
      return undefined;
  }
}
