/** The columns of a table that declares none, from some of its files. */
import { UserError } from "../../../../core/errors.ts";
import { charsetOf } from "../../../../core/formats/format/charset.ts";
import { ChunkBuffer } from "../../../../core/formats/format/chunk-buffer.ts";
import { byColumnName } from "../../../../core/formats/format/names.ts";
import { OptionReader } from "../../../../core/formats/format/option-reader.ts";
import { spellingOf } from "../../../../core/formats/format/spelling.ts";
import { inferText, type Sampler } from "../../../../core/formats/inference.ts";
import { type InferredField, type Sample, typeOfTexts } from "../../../../core/formats/text/inferred-types.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { commonType } from "../../../../core/types/coercion.ts";
import { arrayOf, type Field, rowOf, type SqlType } from "../../../../core/types/sql-type.ts";
import { parquetFields } from "../../../parquet/reader.ts";
import { newKernel } from "../../../system/kernel-module.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import { resolveUserPath } from "../../connector/paths.ts";
import { openText } from "../../reading/text-stream.ts";
import { type ListedFile, listFiles } from "../table/listing.ts";
import { folderValues } from "../table/partitions.ts";

const SAMPLED_FILES = 16;
const FIRST_BUFFER_BYTES = 256 << 10;

export async function inferColumns(table: ConnectorTable, context: ConnectorContext): Promise<InferredField[]> {
  const options = new OptionReader(table.options);
  const [path, format] = [options.required("path"), options.required("format")];
  const pathPattern = options.pattern("source.path.regex-pattern");
  const partitionFields = table.partitionBy.map((name) => ({ name }));
  const files = listFiles({ path, pathPattern, partitionFields }, context).filter(({ size }) => size > 0);
  // From first to last, as later files may have gained columns.
  const sampled = files.filter(
    (_, index) => index % Math.ceil(files.length / SAMPLED_FILES) === 0 || index === files.length - 1,
  );
  const formatOptions = options.under(`${format}.`);
  const fields =
    format === "parquet"
      ? await parquetColumns(sampled, context)
      : await inferText(format, formatOptions, samplers(sampled, charsetOf(formatOptions), context));
  if (fields.length === 0) {
    throw new UserError(
      `The columns of '${table.name}' cannot be inferred, as '${path}' holds no record. Declare them.`,
    );
  }
  const partitions = table.partitionBy.map((name) => ({
    name,
    type: typeOfTexts(folderValues(files, name, table.options), spellingOf(new OptionReader({}))),
  }));
  return [...fields.filter(({ name }) => !table.partitionBy.includes(name)), ...partitions];
}

async function parquetColumns(files: readonly ListedFile[], { disk, paths }: ConnectorContext): Promise<Field[]> {
  const found = await Promise.all(
    files.map(({ path }) => parquetFields(disk.blob(resolveUserPath(path, paths, disk)), `the file '${path}'`)),
  );
  return mergedFields(found);
}

/** One field for each name, of a type that holds them all. If there is none, the files that differ are refused. */
function mergedFields(files: readonly (readonly Field[])[]): Field[] {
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

function samplers(files: readonly ListedFile[], charset: string | undefined, context: ConnectorContext): Sampler[] {
  const kernel = newKernel();
  return files.map((file) => (bytes) => sampleOf(file, bytes, charset, kernel, context));
}

async function sampleOf(
  { path, size }: ListedFile,
  bytes: number,
  charset: string | undefined,
  kernel: Kernel,
  { disk, paths }: ConnectorContext,
): Promise<Sample> {
  const name = `the file '${path}'`;
  using handle = disk.open(resolveUserPath(path, paths, disk));
  using buffer = new ChunkBuffer(kernel, FIRST_BUFFER_BYTES);
  await using stream = openText({ name, size, read: (target, at) => handle.read(target, at) }, charset, 0);
  let isWhole = false;
  while (!isWhole && buffer.length < bytes) isWhole = !(await stream.fill(buffer));
  return { name, text: Buffer.from(buffer.bytes), isWhole };
}
