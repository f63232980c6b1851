/** The columns of a table that declares none, from some of its files. */

import { UserError } from "../../../../core/errors.ts";
import type { SampledFile } from "../../../../core/formats/format/inference.ts";
import { inferFields, inferredOptions } from "../../../../core/formats/inference.ts";
import { typeOfTexts } from "../../../../core/formats/text/inferred-types.ts";
import { textOptionsOf } from "../../../../core/formats/text/options.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { newKernel } from "../../../system/wasm-modules.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import type { InferredTable } from "../../connector/source.ts";
import { sampleText } from "../../reading/text-stream.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { storeFor } from "../../stores/registry.ts";
import { bytesIn, nameOf, openFile, rangesOf } from "../table/contents.ts";
import { type ListedFile, listTable, sampleOf } from "../table/listing.ts";
import { folderValues } from "../table/partitions.ts";

export async function inferColumns(table: ConnectorTable, context: ConnectorContext): Promise<InferredTable> {
  const options = new OptionReader(table.options);
  const [path, format] = [options.required("path"), options.required("format")];
  const pathPattern = options.pattern("source.path.regex-pattern");
  const partitionFields = table.partitionBy.map((name) => ({ name }));
  const store = storeFor(path, options)(context);
  const listing = await listTable({ path, pathPattern, partitionFields }, store);
  const files = listing.files.filter(({ size }) => size > 0);
  const kernel = newKernel();
  const fields = await inferFields(
    format,
    options,
    sampleOf(files).map((file) => sampledFile(file, kernel, store)),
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
  const stored = fields.filter(({ name }) => !table.partitionBy.includes(name));
  return { fields: [...stored, ...partitions], options: inferredOptions(stored, table.options) };
}

function sampledFile(file: ListedFile, kernel: Kernel, store: ObjectStore): SampledFile {
  return {
    ...rangesOf(file, store),
    async text(bytes, charset) {
      using handle = await openFile(file, store);
      if (!handle) return { name: nameOf(file), text: Buffer.alloc(0), isWhole: true };
      return await sampleText(bytesIn(file, handle), bytes, charset, kernel);
    },
  };
}
