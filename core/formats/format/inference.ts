/** How a format finds the columns of a table that declares none. */
import type { OptionReader } from "../../option-reader.ts";
import { commonType } from "../../types/coercion.ts";
import { arrayOf, type Field, rowOf, type SqlType } from "../../types/sql-type.ts";
import type { ByteSource } from "./byte-source.ts";
import { byColumnName } from "./names.ts";

export interface Inference {
  /** A column that is among the `declared` gets its type from there, so no doubt about that is a reason to refuse. */
  columns(files: readonly SampledFile[], options: OptionReader, declared?: readonly Field[]): Promise<InferredField[]>;
  /** Set if the format has no option `strict`. */
  readonly isLenient?: boolean;
  /** For each option that the columns may imply, its value if they do. Later files are then read in the same way. */
  readonly options?: Readonly<Record<string, (columns: readonly Field[], options: OptionReader) => string | undefined>>;
}

export interface SampledFile extends ByteSource {
  /** Gives its start as text, decompressed and converted: at least so many bytes of it, or all that there are. */
  text(bytes: number, charset: string | undefined): Promise<Sample>;
}

/** The start of a file, as UTF-8. */
export interface Sample {
  /** Errors call the file this. */
  readonly name: string;
  readonly text: Buffer;
  readonly isWhole: boolean;
}

export interface InferredField extends Field {
  /** Set if the type may not be what the user expects. */
  readonly warning?: string;
  /** Its place in the source's primary key, from 0. */
  readonly keyPosition?: number;
  /** Set if folders give its values. */
  readonly isPartition?: boolean;
}

/** One field for each name, of a type that holds them all. If there is none, the files that differ are refused. */
export function mergedFields(files: readonly (readonly Field[])[]): Field[] {
  return Array.from(byColumnName(files), ([name, versions]) => ({
    name,
    type: mergedType(versions.map(({ type }) => type)),
  }));
}

function mergedType(types: readonly SqlType[]): SqlType {
  if (types.every((type) => type.kind === "ROW")) return rowOf(mergedFields(types.map((type) => type.fields)));
  const elements = types.flatMap((type) => (type.kind === "ARRAY" ? type.element : []));
  if (elements.length === types.length) return arrayOf(mergedType(elements));
  return commonType(types) ?? types[0];
}
