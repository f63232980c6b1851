/** Makes a stored table of an uploaded file. The table appears in the commit that has all its rows, or not at all. */

import { UserError } from "../../../core/errors.ts";
import { inferredOptions } from "../../../core/formats/inference.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { CreateTable } from "../../../core/sql/ast/statement.ts";
import { NOWHERE, nameOf } from "../../../core/sql/ast/synthetic.ts";
import { parseName, parseTableElements } from "../../../core/sql/grammar/parser.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { isStored, type StoredTable } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { uploadFormatOf } from "../../connectors/reading/upload.ts";
import { columnElement } from "../../ddl/tables/clauses.ts";
import type { Upload } from "../../execution/batch/snapshot-runner.ts";
import { columnsOf, type ResultColumn } from "../../results/cells.ts";
import { newId } from "../../system/ids.ts";
import { authorize } from "../context/authorize.ts";
import type { StatementContext } from "../context/context.ts";
import { defining } from "../context/definitions.ts";
import { lookOutside } from "../context/outside.ts";
import { StagedRows } from "../dml/staged-rows.ts";
import { claimName, planTable } from "./create.ts";
import { surroundingsOf } from "./create-as.ts";

export interface NewTableOptions {
  /** As for `ingest`. */
  readonly contentType: string;
  /** The list that CREATE TABLE would have. Without it, the columns are inferred. */
  readonly columns?: string;
  /** The file's size, to check all but its rows and make nothing. A shorter body has the file's start and end as its halves. */
  readonly previewBytes?: number;
}

export interface NewTable {
  readonly name: QualifiedName;
  /** Null if the ends of a previewed file do not show them. */
  readonly columns: readonly ResultColumn[] | null;
  /** Those of the format that the columns imply, such as that the file has a header. */
  readonly options?: Options;
  /** Undefined in a preview. */
  readonly rows?: number;
}

/** `name` is bare, or as SQL writes it. The body moves to a worker, which leaves it empty here. */
export async function createFromUpload(
  context: StatementContext,
  nameText: string,
  given: Uint8Array,
  { contentType, columns, previewBytes }: NewTableOptions,
): Promise<NewTable> {
  const statement = creationOf(nameText, columns);
  await lookOutside(context, statement);
  authorize(context, statement);
  const name = claimName(context, statement) as QualifiedName;
  const sampled = { body: given, contentType, size: previewBytes ?? given.length };
  const { fields, body } = columns
    ? { fields: [], body: given }
    : await context.workers.quick.call("inferUpload", sampled, { handOver: [given] });
  if (!fields) return { name, columns: null };
  for (const { warning } of fields) if (warning) context.warn(warning);
  const inferred = fields.map(({ name, type }) => columnElement({ kind: "physical", name, type }));
  const table = planTable(
    context,
    { id: newId(), name },
    { ...statement, elements: [...inferred, ...statement.elements] },
  );
  if (!isStored(table)) {
    throw new UserError(`A file becomes a stored table, and the catalog '${name[0]}' keeps its tables elsewhere.`);
  }
  const { name: format, written } = uploadFormatOf(contentType);
  const options = inferredOptions(fields, { ...written, format });
  const planned = { name, columns: columnsOf(table.schema.columns), options };
  if (previewBytes !== undefined) return planned;
  const upload = { body, contentType: withOptions(contentType, options), ...semanticsOf(context.settings) };
  return { ...planned, rows: await fill(context, statement, table, upload) };
}

/** The rows are written without the lock on definitions, so that no other statement waits for them. */
async function fill(
  context: StatementContext,
  statement: CreateTable,
  table: StoredTable,
  upload: Omit<Upload, "target">,
): Promise<number> {
  const surroundings = surroundingsOf(context, table.name);
  try {
    using staged = new StagedRows(context);
    const rows = await staged.addUpload(table, upload);
    await defining(context, () => {
      context.signal.throwIfAborted();
      authorize(context, statement);
      claimName(context, statement);
      if (surroundingsOf(context, table.name) !== surroundings) {
        throw new UserError(`The database of '${table.name[2]}' was changed while the file was read. Try again.`);
      }
      return staged.commit(() => context.catalog.objects.put(table));
    });
    return rows;
  } catch (error) {
    context.storage.removeEmptyFolders(table.layout.directory);
    throw error;
  }
}

/** The statement that the upload stands for, whose grants it needs. */
function creationOf(name: string, columns: string | undefined): CreateTable {
  return {
    kind: "createTable",
    name: /[.`]/.test(name) ? parseName(name) : nameOf([name]),
    elements: columns ? parseTableElements(columns) : [],
    ifNotExists: false,
    temporary: false,
    replace: "never",
    like: null,
    query: null,
    columnNames: [],
    comment: null,
    distribution: null,
    partitionBy: [],
    options: [],
    span: NOWHERE,
  };
}

/** The rest of the file is read as its start was, and no field of it is dropped. A later parameter wins, so the user's do. */
function withOptions(contentType: string, implied: Options): string {
  const parameters = Object.entries(implied).map(([key, value]) => `; ${key}=${value}`);
  return contentType.replace(/;|$/, (end) => parameters.join("") + end);
}
