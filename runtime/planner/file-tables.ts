/**
 * The table that a path in FROM stands for. It is a table of the filesystem connector that is in no catalog.
 *
 * What the query leaves open is inferred from the files while it is bound. The binder writes the answer into the query's
 * canonical text, as a list of columns and an OPTIONS hint, and such a text is **settled**: binding it reads no file. So a
 * view or a materialized table means the same after a restart, a rename or a restore, whatever has become of the files.
 * A new version of either takes over what the old one had settled for the same path.
 */

import { UserError } from "../../core/errors.ts";
import { IGNORES_COLUMNS } from "../../core/formats/format/names.ts";
import { inferredOptions, mayBeInferred } from "../../core/formats/inference.ts";
import { splitGlob } from "../../core/glob.ts";
import type { FileRequest } from "../../core/plan/catalog-view.ts";
import type { FileClauses, Query, UnparsedQuery } from "../../core/sql/ast/query.ts";
import { branchesOf, hintedOptions, pathTablesIn } from "../../core/sql/ast/tree.ts";
import { parseType } from "../../core/sql/grammar/parser.ts";
import { fieldList } from "../../core/sql/print/text.ts";
import { parsed } from "../../core/sql/print/unparsed.ts";
import { type Field, typeName } from "../../core/types/sql-type.ts";
import type { Table } from "../catalog/objects/definitions.ts";
import { idOfPath } from "../catalog/objects/path-ids.ts";
import type { ConnectorTable, Options } from "../connectors/connector/connector.ts";
import type { InferredTable } from "../connectors/connector/source.ts";
import { formatOfName } from "../connectors/filesystem/source/path-layout.ts";
import { GLOB_OPTION } from "../connectors/filesystem/table/listing.ts";

/** It may end the attempt that asks, and answer in the next: see `deferral.ts`. */
export type Discover = (table: ConnectorTable) => InferredTable;

/** A path with nothing left to infer. */
interface Settled extends Pick<FileClauses, "path" | "columns" | "partitionBy"> {
  readonly options: Options;
}

export interface FileTable {
  /** Its options are only those that its path gives. */
  readonly table: Table;
  /** All its other options. */
  readonly hints: Options;
  /** Reads of one path with other columns or options are other relations. */
  readonly relationId: string;
}

export class FileTables {
  /** Whether a file has been looked at, so that the same text could bind otherwise the next time. */
  hasInferred = false;
  #earlier: readonly Settled[] = [];
  #addsColumns = false;

  constructor(
    private readonly discover?: Discover,
    private readonly warn: (warning: string) => void = () => {},
  ) {}

  tableOf(request: FileRequest, hints: Options): FileTable {
    const { path, columns, partitionBy, options } = this.#settle(request, hints);
    const id = idOfPath(path);
    const stray = partitionBy.find((key) => !columns.some(({ name }) => name === key));
    if (stray) throw new UserError(`The partition column '${stray}' is not among the columns of '${path}'.`);
    const shape = JSON.stringify([fieldList(columns), partitionBy, Object.entries(options).sort()]);
    const schema = { columns: columns.map((column) => ({ ...column, kind: "physical" as const })) };
    const table: Table = {
      ...{ kind: "table", id, name: ["", "", path], schema, partitionBy, options: addressOf(path) },
      ...{ comment: null, dependencies: [], distribution: null, layout: null, materialization: null },
    };
    return { table, hints: options, relationId: `${id} ${Bun.SHA256.hash(shape, "hex").slice(0, 16)}` };
  }

  /**
   * Runs work that binds a successor of this stored query. Its paths keep their columns, so a new file changes no
   * definition. Only if it names a column that they lack are the files asked for those that they have gained.
   */
  succeeding<T>(query: Query | UnparsedQuery, work: () => T): T {
    this.#earlier = pathTablesIn(parsed(query)).map(({ files, hints }) => ({
      ...files,
      options: Object.fromEntries(hintedOptions(hints).map(({ key, value }) => [key, value])),
    }));
    try {
      return work();
    } catch (error) {
      if (!(error instanceof UserError && error.condition === "unknownColumn")) throw error;
      this.#addsColumns = true;
      return work();
    } finally {
      [this.#earlier, this.#addsColumns] = [[], false];
    }
  }

  #settle(request: FileRequest, hints: Options): Settled {
    const { path, infers, takesEveryColumn } = request;
    const own = ["connector", "path", GLOB_OPTION].find((key) => key in hints);
    if (own) throw new UserError(`The option '${own}' cannot be a hint here, as the path '${path}' says it.`);
    const format = hints.format ?? formatOfName(path);
    if (!infers && format) return { ...request, options: { ...hints, format } };

    const found = this.#find(request, format ? { ...hints, format } : hints);
    if (!infers) return { ...request, options: { ...hints, format: found.options.format } };
    const declared = new Map(request.columns.map((column) => [column.name, column]));
    const columns = [
      ...new Map([...found.columns.map((column) => [column.name, column] as const), ...declared]).values(),
    ];
    // A column that turns up later would be missing from the result only if that has them all.
    const prefix = `${found.options.format}.`;
    const lenience =
      takesEveryColumn || !found.options[`${prefix}strict`] ? {} : { [prefix + IGNORES_COLUMNS]: "true" };
    const added = Object.entries({ ...found.options, ...lenience }).filter(([key]) => !(key in hints));
    return { ...found, columns, options: { ...hints, ...Object.fromEntries(added) } };
  }

  /** What was settled before, or else what the files show. Its options are only those that inference gives. */
  #find(request: FileRequest, hints: Options): Settled {
    const earlier = this.#earlier.find(
      (one) => (!request.infers || wasInferred(one)) && isReadAlike(one, request, hints),
    );
    if (!earlier) return this.#infer(request, hints);
    const kept = { ...earlier, options: { ...inferredAmong(earlier.options), ...strictnessOf(earlier) } };
    if (!this.#addsColumns) return kept;
    const { columns } = this.#infer({ ...request, partitionBy: kept.partitionBy }, { ...hints, ...kept.options });
    const isNew = ({ name }: Field): boolean =>
      !kept.columns.some((old) => old.name.toLowerCase() === name.toLowerCase());
    return { ...kept, columns: [...kept.columns, ...columns.filter(isNew)] };
  }

  #infer({ path, columns: declared, partitionBy }: FileRequest, hints: Options): Settled {
    if (!this.discover) throw new Error(`A stored query leaves the columns of '${path}' open`);
    this.hasInferred = true;
    const schema = { columns: declared.map((column) => ({ ...column, kind: "physical" as const })) };
    const found = this.discover({
      name: path,
      isPath: true,
      schema,
      partitionBy,
      options: { ...hints, ...addressOf(path) },
    });
    for (const { name, warning } of found.fields) {
      if (warning && !declared.some((column) => column.name === name)) this.warn(warning);
    }
    if (branchesOf(found.fields).some((part) => "name" in part && part.name === "")) {
      throw new UserError(`A column or member in '${path}' has no name. List the other columns after the path.`);
    }
    // Each type is just what its text will give when the query is bound again.
    const columns = found.fields.map(({ name, type }) => ({ name, type: parseType(typeName(type)) }));
    const keys = found.fields.flatMap(({ name, isPartition }) => (isPartition ? name : []));
    return { path, columns, partitionBy: keys, options: found.options ?? {} };
  }
}

function addressOf(written: string): Options {
  const { path, glob } = splitGlob(written);
  return { connector: "filesystem", path, ...(glob && { [GLOB_OPTION]: glob }) };
}

function inferredAmong(options: Options): Options {
  return Object.fromEntries(Object.entries(options).filter(([key]) => key === "format" || mayBeInferred(key)));
}

/** What inference adds whatever the columns are. A hint that has overridden it lasts only while it is written. */
function strictnessOf({ options: { format } }: Settled): Options {
  return inferredOptions([], { format });
}

/** A list that the user wrote may have only some of the files' columns. */
function wasInferred(settled: Settled): boolean {
  return Object.keys(strictnessOf(settled)).every((key) => key in settled.options);
}

/** Whoever changes an option such as `csv.date-order` means the columns to be found anew. */
function isReadAlike(earlier: Settled, { path, partitionBy }: FileRequest, hints: Options): boolean {
  const { format } = earlier.options;
  const decidesColumns = (key: string): boolean =>
    key === "format" ||
    (key.startsWith(`${format}.`) && !/\.(?:strict|ignore-(?:parse-errors|unknown-columns))$/.test(key));
  const next: Options = { ...inferredAmong(earlier.options), ...hints };
  const keys = Object.keys({ ...earlier.options, ...next }).filter(decidesColumns);
  const hasSameFolders = partitionBy.length === 0 || Bun.deepEquals(partitionBy, earlier.partitionBy);
  return earlier.path === path && hasSameFolders && keys.every((key) => earlier.options[key] === next[key]);
}
