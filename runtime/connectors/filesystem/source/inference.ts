/** The columns of a table that declares none, from some of its files. */

import { UserError } from "../../../../core/errors.ts";
import type { SampledFile } from "../../../../core/formats/format/inference.ts";
import { inferFields, inferredOptions } from "../../../../core/formats/inference.ts";
import { typeOfTexts } from "../../../../core/formats/text/inferred-types.ts";
import { textOptionsOf } from "../../../../core/formats/text/options.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { newKernel } from "../../../system/wasm-modules.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import type { InferredTable } from "../../connector/source.ts";
import { sampleText } from "../../reading/text-stream.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { storeFor } from "../../stores/registry.ts";
import { bytesIn, nameOf, openFile, rangesOf } from "../table/contents.ts";
import { choiceOf, type ListedFile, listTable, sampleOf } from "../table/listing.ts";
import { folderValues } from "../table/partitions.ts";
import { layoutOfPath } from "./path-layout.ts";

export async function inferColumns(table: ConnectorTable, context: ConnectorContext): Promise<InferredTable> {
  const options = new OptionReader(table.options);
  const path = options.required("path");
  const partitionFields = table.partitionBy.map((name) => ({ name }));
  const store = storeFor(path, options)(context);
  const listing = await listTable({ path, choice: choiceOf(options), partitionFields }, store);
  const { format, partitionBy } = table.isPath
    ? layoutOfPath(table, listing.files, store.resolve(path))
    : { format: options.required("format"), partitionBy: table.partitionBy };
  const files = listing.files.filter(({ size }) => size > 0);
  const kernel = newKernel();
  const fields = await inferFields(
    format,
    options,
    sampleOf(files).map((file) => sampledFile(file, kernel, store)),
    physicalFields(table.schema),
  );
  if (fields.length === 0) {
    const holder = table.isPath ? "it" : `'${path}'`;
    throw new UserError(
      `The columns of '${table.name}' cannot be inferred, as ${holder} holds no record. Declare them.`,
    );
  }
  const partitions = partitionBy.map((name) => ({
    name,
    isPartition: true,
    type: typeOfTexts(folderValues(files, name, table.options), textOptionsOf(new OptionReader({}))),
  }));
  const stored = fields.filter(({ name }) => !partitionBy.includes(name));
  return {
    fields: [...stored, ...partitions],
    options: { format, ...inferredOptions(stored, { ...table.options, format }) },
  };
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
