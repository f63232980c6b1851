/** The columns of a table that declares none, from some of its files. */

import { UserError } from "../../../../core/errors.ts";
import type { InferredField, SampledFile } from "../../../../core/formats/format/inference.ts";
import { inferFields, inferredOptions } from "../../../../core/formats/inference.ts";
import { typeOfTexts } from "../../../../core/formats/text/inferred-types.ts";
import { textOptionsOf } from "../../../../core/formats/text/options.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { Lru } from "../../../system/lru.ts";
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

/** A smaller sample is soon read, and could be written again before its files' times have changed. */
const LEAST_REMEMBERED_BYTES = 32 << 10;

/** By the sample's stamps and the table's options. Each query of a path asks again, and inferring can take longer than the query. */
const recent = new Lru<string, readonly InferredField[]>(64);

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
  const fields = await fieldsIn(sampleOf(files), store, { ...table, options: { ...table.options, format } });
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

async function fieldsIn(
  sample: readonly ListedFile[],
  store: ObjectStore,
  { options, schema }: ConnectorTable,
): Promise<readonly InferredField[]> {
  const key = Bun.SHA256.hash(JSON.stringify([sample, options, schema]), "base64");
  const known = recent.get(key);
  if (known) return known;
  const kernel = newKernel();
  const files = sample.map((file) => sampledFile(file, kernel, store));
  const fields = await inferFields(options.format, new OptionReader(options), files, physicalFields(schema));
  const bytes = sample.reduce((sum, { size }) => sum + size, 0);
  return bytes >= LEAST_REMEMBERED_BYTES ? recent.set(key, fields) : fields;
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
