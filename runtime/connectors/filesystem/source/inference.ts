/** The columns of a table that declares none, from some of its files. */

import { UserError } from "../../../../core/errors.ts";
import type { InferredField, SampledFile } from "../../../../core/formats/format/inference.ts";
import { inferFields } from "../../../../core/formats/inference.ts";
import { ChunkBuffer } from "../../../../core/formats/rows/chunk-buffer.ts";
import { typeOfTexts } from "../../../../core/formats/text/inferred-types.ts";
import { textOptionsOf } from "../../../../core/formats/text/options.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { OpenFile } from "../../../system/disk.ts";
import { newKernel } from "../../../system/wasm-modules.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import { openText } from "../../reading/text-stream.ts";
import { resolveUserPath } from "../../stores/paths.ts";
import { nameOf, rangesOf, sourceOf } from "../table/contents.ts";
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
  const kernel = newKernel();
  const fields = await inferFields(
    format,
    options,
    sampled.map((file) => sampledFile(file, kernel, context)),
  );
  if (fields.length === 0) {
    throw new UserError(
      `The columns of '${table.name}' cannot be inferred, as '${path}' holds no record. Declare them.`,
    );
  }
  const partitions = table.partitionBy.map((name) => ({
    name,
    type: typeOfTexts(folderValues(files, name, table.options), textOptionsOf(new OptionReader({}))),
  }));
  return [...fields.filter(({ name }) => !table.partitionBy.includes(name)), ...partitions];
}

function sampledFile(file: ListedFile, kernel: Kernel, { disk, paths }: ConnectorContext): SampledFile {
  const open = (): OpenFile => disk.open(resolveUserPath(file.path, paths, disk));
  return {
    name: nameOf(file),
    size: file.size,
    async read(start, end) {
      using handle = open();
      return await rangesOf(file, handle).read(start, end);
    },
    async text(bytes, charset) {
      using handle = open();
      using buffer = new ChunkBuffer(kernel, FIRST_BUFFER_BYTES);
      await using stream = openText(sourceOf(file, handle), charset, 0);
      let isWhole = false;
      while (!isWhole && buffer.length < bytes) isWhole = !(await stream.fill(buffer));
      return { name: nameOf(file), text: Buffer.from(buffer.bytes), isWhole };
    },
  };
}
