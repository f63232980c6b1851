/** What a file says of its columns of values, where parquet-wasm is not told it and gives plain bytes or integers. */
import * as arrow from "apache-arrow";
import type { FileMetaData, SchemaElement } from "hyparquet";
import { Int96, ParquetDuration, ParquetInterval, Uuid } from "../arrow/types.ts";
import { isLeaf } from "./excerpt.ts";

/** For each chunk of a row group; undefined where the library's own type is right. */
export function leafTypes({ schema, key_value_metadata: notes }: FileMetaData): (arrow.DataType | undefined)[] {
  const leaves = schema.filter(isLeaf);
  const mayBeDuration = (leaf: SchemaElement): boolean =>
    leaf.type === "INT64" && !leaf.converted_type && !leaf.logical_type;
  const written = leaves.some(mayBeDuration)
    ? writtenTypes(notes?.find(({ key }) => key === "ARROW:schema")?.value)
    : [];
  return leaves.map((leaf, index) => {
    const width = leaf.type === "FIXED_LEN_BYTE_ARRAY" ? leaf.type_length : undefined;
    if (leaf.type === "INT96") return new Int96();
    if (leaf.converted_type === "INTERVAL" && width === 12) return new ParquetInterval();
    if (leaf.logical_type?.type === "UUID" && width === 16) return new Uuid();
    const type = written.length === leaves.length && mayBeDuration(leaf) ? written[index] : undefined;
    return arrow.DataType.isDuration(type) ? new ParquetDuration(type.unit) : undefined;
  });
}

/** Parquet has no type for a duration. Arrow's writers store its counts, and their unit in a schema of their own. */
function writtenTypes(base64: string | undefined): arrow.DataType[] {
  const leavesOf = ({ type }: arrow.Field): arrow.DataType[] =>
    type.children?.length ? type.children.flatMap(leavesOf) : [type];
  if (!base64) return [];
  try {
    return arrow.RecordBatchReader.from(Uint8Array.fromBase64(base64)).open().schema.fields.flatMap(leavesOf);
  } catch {
    // The file is whole without it.
    return [];
  }
}
