import type { UserSignature } from "../functions/calls/user.ts";
import type { FileClauses } from "../sql/ast/query.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Changes } from "./nodes/relation.ts";
import type { TableSchema } from "./table-schema.ts";

export type QualifiedName = readonly [catalog: string, database: string, name: string];

/** What the binder may ask of the catalog. */
export interface CatalogView {
  /** The one that a short name is looked for in. */
  readonly database?: string;
  /** Resolves one to three name parts, or a path, or throws a UserError that offers the nearest name. */
  resolve(
    name: readonly string[] | FileRequest,
    options?: Readonly<Record<string, string>>,
  ): CatalogTable | CatalogQuery;
  /** By one to three name parts, a plug-in's function or the catalog's. */
  userFunction?(name: readonly string[]): UserSignature | undefined;
}

/** A path in FROM. */
export interface FileRequest extends Omit<FileClauses, "span"> {
  /** Whether its SELECT has a `*`. */
  readonly takesEveryColumn: boolean;
}

export interface CatalogTable {
  readonly kind: "table";
  /** Becomes the relation's id. It differs with the `options` of an OPTIONS hint. */
  readonly id: string;
  readonly name: QualifiedName;
  readonly schema: TableSchema;
  /** The reader's own type for each metadata key, `$rowtime` included. A column casts it to its declared type. */
  readonly metadata: Readonly<Record<string, SqlType>>;
  /** The metadata keys that say whose row it is, such as a shard's name. */
  readonly origins?: readonly string[];
  readonly changes: Changes;
  readonly stored: boolean;
  readonly keepsHistory?: boolean;
  /** Set if its watermark is no consent to lose rows, as when each refresh replaces them whatever their times. */
  readonly keepsLateRows?: boolean;
  /** This and the rest mean what they do in a `Relation`. */
  readonly consolidates?: boolean;
  readonly stampsRows?: boolean;
  readonly canLookUp?: boolean;
  readonly plain?: boolean;
  readonly storedBy?: readonly number[];
  /** The functions of the catalog that its computed columns and its watermark may call, whoever reads it. */
  readonly callees?: readonly UserSignature[];
  /** Set for a path, whose name is `["", "", path]`. With the columns, this is what reads it alike with no inference. */
  readonly files?: { readonly partitionBy: readonly string[]; readonly options: Readonly<Record<string, string>> };
}

export interface CatalogQuery {
  readonly kind: "view";
  readonly name: QualifiedName;
  /** Expanded SQL: its table names are qualified, and it has no `*`. */
  readonly query: string;
  readonly columnNames: readonly string[];
  /** Resolves the names in its query, if they are open to it and not to whoever reads it. */
  readonly catalog?: CatalogView;
}
