/** A schema file, and what its columns and options mean to a reader. */
import { UserError } from "../../../../core/errors.ts";
import { parseType } from "../../../../core/sql/grammar/parser.ts";
import * as types from "../../../../core/types/sql-type.ts";
import type { Options } from "../../connector/connector.ts";
import type { LakeField, LakeSchema } from "../../lake/contract/schema.ts";
import type { Versioning } from "../../lake/contract/table.ts";

export type TypeJson =
  | string
  | {
      readonly type: string;
      readonly element?: TypeJson;
      readonly key?: TypeJson;
      readonly value?: TypeJson;
      readonly fields?: readonly FieldJson[];
    };

export interface FieldJson {
  readonly id: number;
  readonly name: string;
  readonly type: TypeJson;
  readonly description?: string;
}

export interface SchemaJson {
  readonly version?: number;
  readonly id: number;
  readonly fields: readonly FieldJson[];
  readonly highestFieldId: number;
  readonly partitionKeys: readonly string[];
  readonly primaryKeys: readonly string[];
  readonly options: Options;
  readonly comment?: string;
  readonly timeMillis: number;
}

/** The key of a table that Paimon knows as one without, because it cannot have such a key. */
export const OWN_KEY_OPTION = "mtbin.primary-key";
export const DYNAMIC_BUCKETS = -1;
export const POSTPONED_BUCKETS = -2;

const MOST_ID = 2 ** 31 - 1;
export const KEY_PREFIX = "_KEY_";
export const FIRST_KEY_ID = MOST_ID >> 1;
export const SEQUENCE: LakeField = { id: MOST_ID - 1, name: "_SEQUENCE_NUMBER", type: types.notNull(types.BIGINT) };
export const KIND: LakeField = { id: MOST_ID - 2, name: "_VALUE_KIND", type: types.notNull(types.TINYINT) };
/** The parts of a collection have no ids in a schema. Those in its files are reckoned from the collection's. */
const PART_IDS = { base: MOST_ID >> 2, perField: 1 << 10 };

const MERGE_ENGINES: Readonly<Record<string, Versioning["keeps"]>> = {
  deduplicate: "last",
  "first-row": "first",
  "partial-update": "lastValues",
};
const IGNORE_DELETE = ["", "deduplicate.", "first-row.", "partial-update."].map((prefix) => `${prefix}ignore-delete`);
/** If one of these is set, the files do not hold the rows in any way that is known here. */
const UNREADABLE_OPTION =
  /^(?:fields\..*(?:sequence-group|aggregate-function)|partial-update\.remove-record.*|data-evolution\.enabled|pk-clustering-override|chain-table\.enabled|scan\.(?:fallback|primary)-branch)$/;

export class PaimonSchema implements LakeSchema {
  readonly fields: readonly LakeField[];
  readonly key: readonly string[];
  readonly partitionBy: readonly string[];
  readonly options: Options;
  readonly partitionFields: readonly LakeField[];
  /** What a bucket's files are sorted by: the primary key, less the partition's columns. */
  readonly keyFields: readonly LakeField[];
  /** The columns that a file of this schema holds. */
  readonly storedFields: readonly LakeField[];
  readonly buckets: number;
  /** Two schemas can have files in one snapshot only if this is the same. */
  readonly layout: string;

  /** `name` is the table's, for errors. */
  constructor(
    readonly json: SchemaJson,
    readonly name: string,
  ) {
    const { version = 1, primaryKeys, partitionKeys } = json;
    // Earlier versions had other defaults.
    this.options = {
      ...(version < 2 && { bucket: "1" }),
      ...(version < 3 && { "file.format": "orc" }),
      ...json.options,
    };
    this.fields = json.fields.map((field) => this.#fieldOf(field));
    this.key = primaryKeys.length > 0 ? primaryKeys : JSON.parse(this.options[OWN_KEY_OPTION] ?? "[]");
    this.partitionBy = partitionKeys;
    this.partitionFields = this.named(partitionKeys);
    this.keyFields = this.named(primaryKeys.filter((column) => !partitionKeys.includes(column)));
    this.storedFields = this.isKeyed ? [SEQUENCE, KIND, ...this.fields] : this.fields;
    this.buckets = Number(this.options.bucket ?? DYNAMIC_BUCKETS);
    this.layout = JSON.stringify(
      [this.keyFields, this.partitionFields].map((some) => some.map(({ id, type }) => [id, types.bareTypeName(type)])),
    );
  }

  get isKeyed(): boolean {
    return this.json.primaryKeys.length > 0;
  }

  /** While this stays the same, so does the bucket of each row. */
  get bucketing(): string {
    return `${this.layout} ${this.buckets} ${this.listed("bucket-key").map(({ id }) => id)}`;
  }

  get mergeEngine(): string {
    return this.options["merge-engine"]?.toLowerCase() ?? "deduplicate";
  }

  get hasVectors(): boolean {
    return this.isSet("deletion-vectors.enabled");
  }

  isSet(option: string): boolean {
    return this.options[option]?.toLowerCase() === "true";
  }

  /** The fields that an option lists. */
  listed(option: string): LakeField[] {
    return this.named((this.options[option] ?? "").split(",").flatMap((name) => name.trim() || []));
  }

  named(names: readonly string[]): LakeField[] {
    return names.map(
      (name) => this.fields.find((field) => field.name === name) ?? this.refuse(`has no column '${name}'`),
    );
  }

  get versioning(): Versioning | undefined {
    if (!this.isKeyed) return undefined;
    const descending = this.options["sequence.field.sort-order"]?.toLowerCase() === "descending";
    return {
      key: this.keyFields,
      order: this.listed("sequence.field").map((field) => ({ field, descending })),
      sequence: SEQUENCE,
      kind: KIND,
      keeps: MERGE_ENGINES[this.mergeEngine],
      ignoresDeletes: IGNORE_DELETE.some((option) => this.isSet(option)),
    };
  }

  checkReadable(): void {
    const { options, mergeEngine } = this;
    this.formatOf(options["file.format"] ?? "parquet");
    if (this.isKeyed && !Object.hasOwn(MERGE_ENGINES, mergeEngine)) {
      const known = Object.keys(MERGE_ENGINES).join(", ");
      this.refuse(`has the merge engine '${mergeEngine}', which is not supported. There are: ${known}`);
    }
    if (!["table", "materialized-table"].includes(options.type?.toLowerCase() ?? "table")) this.refuseOption("type");
    const unreadable = Object.keys(options).find(
      (key) => UNREADABLE_OPTION.test(key) && options[key].toLowerCase() !== "false",
    );
    if (unreadable) this.refuseOption(unreadable);
  }

  formatOf(name: string): "parquet" | "avro" {
    const format = name.toLowerCase();
    if (format === "parquet" || format === "avro") return format;
    return this.refuse(`is stored as ${name.toUpperCase()}, which is not supported. There are: Parquet, Avro`);
  }

  refuseOption(key: string, consequence = "which is not supported"): never {
    this.refuse(`has '${key}' = '${this.options[key]}', ${consequence}`);
  }

  refuse(problem: string): never {
    throw new UserError(`The Paimon table '${this.name}' ${problem}.`);
  }

  #fieldOf({ id, name, type, description }: FieldJson): LakeField {
    return { id, name, ...this.#typeOf(type, id, 1, name), ...(description && { comment: description }) };
  }

  #typeOf(json: TypeJson, owner: number, depth: number, column: string): Pick<LakeField, "type" | "children"> {
    const text = typeof json === "string" ? json : json.type;
    const [kind] = text.split(/[ (<]/);
    if (typeof json === "string" && FLAT_KINDS.includes(kind)) return { type: parseType(text) };
    const { element, key, value, fields } = json as Exclude<TypeJson, string>;
    const part = (name: string, side: number, inner: TypeJson): LakeField => {
      const id = PART_IDS.base + side * (owner * PART_IDS.perField + depth);
      return { id, name, ...this.#typeOf(inner, owner, depth + 1, column) };
    };
    const nested = (children: LakeField[], typeOf: (...parts: types.SqlType[]) => types.SqlType) => ({
      type: types.withNullable(typeOf(...children.map(({ type }) => type)), !text.endsWith("NOT NULL")),
      children,
    });
    if (fields) {
      const members = fields.map((field) => this.#fieldOf(field));
      return nested(members, () => types.rowOf(members.map(({ name, type }) => ({ name, type }))));
    }
    if (key && value) return nested([part("key", -1, key), part("value", 1, value)], types.mapOf);
    if (element && kind === "ARRAY") return nested([part("element", 1, element)], types.arrayOf);
    if (element && kind === "MULTISET")
      return nested([part("key", -1, element), part("value", 1, "INT")], types.multisetOf);
    return this.refuse(`has the column '${column}' of type ${kind}, which is not supported`);
  }
}

export const FLAT_KINDS = [
  ...["BOOLEAN", "TINYINT", "SMALLINT", "INT", "BIGINT", "FLOAT", "DOUBLE", "DECIMAL"],
  ...["CHAR", "VARCHAR", "STRING", "BINARY", "VARBINARY", "BYTES", "DATE", "TIME", "TIMESTAMP", "TIMESTAMP_LTZ"],
];
