/** An Iceberg schema as a lake's. */

import { UserError } from "../../../../core/errors.ts";
import { arrayOf, mapOf, rowOf, type SqlType } from "../../../../core/types/sql-type.ts";
import { OWNER_KEY } from "../../lake/contract/options.ts";
import type { LakeField, LakeSchema, MappedName } from "../../lake/contract/schema.ts";
import { UPSERT_KEY } from "./evolution.ts";
import { currentSchemaOf, defaultSpecOf, type FieldJson, type Metadata, parseJson } from "./json.ts";
import { type Primitive, partsOf, primitiveOf } from "./types.ts";
import { defaultOf } from "./values.ts";

export interface IcebergField extends LakeField {
  /** A nested field has none. */
  readonly primitive?: Primitive;
  readonly children?: readonly IcebergField[];
}

export interface IcebergSchema extends LakeSchema {
  readonly fields: readonly IcebergField[];
}

export function schemaOf(metadata: Metadata): IcebergSchema {
  const { fields, "identifier-field-ids": identifiers = [] } = currentSchemaOf(metadata);
  const namesOf = (ids: readonly number[]): string[] =>
    ids.flatMap((id) => fields.find((field) => field.id === id)?.name ?? []);
  const identities = defaultSpecOf(metadata).fields.filter(({ transform }) => transform === "identity");
  // Iceberg does not keep its identifiers unique. They are a key where the writers are known to.
  const { [UPSERT_KEY]: upserts, [OWNER_KEY]: owner } = metadata.properties;
  const isKeyed = (upserts === "true" || owner !== undefined) && namesOf(identifiers).length === identifiers.length;
  return {
    fields: fields.map((field) => fieldOf(field, field.name)),
    key: isKeyed ? namesOf(identifiers) : [],
    partitionBy: namesOf(identities.map((field) => field["source-id"])),
  };
}

/** `column` is the top-level one that holds it. */
export function fieldOf(json: FieldJson, column: string): IcebergField {
  const { id, name, required, type, doc } = json;
  const primitive = primitiveOf(type);
  if (typeof type === "string" && !primitive) {
    throw new UserError(`The column '${column}' has Iceberg's type ${type}, which is not supported.`);
  }
  const children = primitive ? undefined : partsOf(type).map((part) => fieldOf(part, column));
  const [initialDefault, writeDefault] = [json["initial-default"], json["write-default"]].map(
    (one) => defaultOf(type, one) ?? undefined,
  );
  const bare = primitive?.type ?? nestedType(typeof type === "string" ? type : type.type, children ?? []);
  return {
    id,
    name,
    type: { ...bare, nullable: !required },
    primitive,
    children,
    comment: doc,
    initialDefault,
    writeDefault,
  };
}

function nestedType(kind: string, children: readonly IcebergField[]): SqlType {
  if (kind === "struct") return rowOf(children.map(({ name, type }) => ({ name, type })));
  return kind === "list" ? arrayOf(children[0].type) : mapOf(children[0].type, children[1].type);
}

/** The fields from a top-level one down to that with the id, as the newest schema that has it gives them. */
export function pathTo(metadata: Metadata, id: number): FieldJson[] | undefined {
  const search = (fields: readonly FieldJson[]): FieldJson[] | undefined => {
    for (const field of fields) {
      const inner = field.id === id ? [] : search(partsOf(field.type));
      if (inner) return [field, ...inner];
    }
    return undefined;
  };
  return [currentSchemaOf(metadata), ...metadata.schemas.toReversed()]
    .values()
    .map(({ fields }) => search(fields))
    .find(Boolean);
}

interface MappingJson {
  readonly "field-id"?: number;
  readonly names: readonly string[];
  readonly fields?: readonly MappingJson[];
}

export function nameMappingOf({ properties }: Metadata): MappedName[] | undefined {
  const mapped = (entries: readonly MappingJson[]): MappedName[] =>
    entries.flatMap(({ "field-id": id, names, fields }) =>
      id === undefined ? [] : { id, names, children: fields && mapped(fields) },
    );
  const text = properties["schema.name-mapping.default"];
  return text === undefined ? undefined : mapped(parseJson(text) as MappingJson[]);
}
