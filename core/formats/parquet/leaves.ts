/** How a column is laid out in the flat leaves of a Parquet file, under the names that parquet-wasm gives its parts. */
import type { SchemaElement } from "hyparquet";
import type { Column } from "../../batch/batch.ts";
import { widthOf } from "../../types/physical.ts";
import { type Field, INT, type SqlType } from "../../types/sql-type.ts";
import { leafOf } from "./flat-schema.ts";

/** So that a level is one byte in a run. */
const MOST_LEVELS = 127;

/** A column, with what a table format wants its file to say of it. */
export interface DeclaredField extends Field {
  readonly id?: number;
  /** One for each part of a nested type. */
  readonly children?: readonly DeclaredField[];
  /** In place of the usual Parquet type. The values must be laid out as it has them, and as BYTES if its length is fixed. */
  readonly leaf?: Omit<SchemaElement, "name">;
}

export interface Leaf {
  readonly element: SchemaElement;
  readonly type: SqlType;
  readonly names: readonly string[];
  /** The steps from the column to it, as `assembly/parquet/shred.ts` has them. A flat column has none. */
  readonly path: readonly number[];
  readonly mostRepetition: number;
  readonly mostDefinition: number;
}

export interface ColumnLayout {
  /** Each is followed by those inside it. */
  readonly elements: readonly SchemaElement[];
  readonly leaves: readonly Leaf[];
}

type Place = Omit<Leaf, "element" | "type">;

/** Undefined unless each value of every leaf is one value of a Parquet type as it stands. */
export function layoutOf(field: DeclaredField, parts: readonly Column[]): ColumnLayout | undefined {
  const mayBeNull = field.type.nullable || parts.some((part) => part.validity);
  return layOut(field, mayBeNull, { names: [], path: [], mostRepetition: 0, mostDefinition: 0 }, parts);
}

function layOut(
  { name, type, id, children = [], leaf: declared }: DeclaredField,
  mayBeNull: boolean,
  outer: Place,
  parts: readonly Column[],
): ColumnLayout | undefined {
  const named = { name, field_id: id, repetition_type: mayBeNull ? "OPTIONAL" : "REQUIRED" } as const;
  const place = { ...outer, names: [...outer.names, name], mostDefinition: outer.mostDefinition + Number(mayBeNull) };
  const declaring = (members: readonly Field[]): DeclaredField[] =>
    members.map((member, index) => ({ ...children[index], ...member }));
  switch (type.kind) {
    case "ROW":
      return tuple([{ ...named, num_children: type.fields.length }], declaring(type.fields), place, false);
    case "ARRAY":
      return repeated(
        { ...named, converted_type: "LIST", logical_type: { type: "LIST" } },
        "list",
        place,
        declaring([{ name: "element", type: type.element }]),
      );
    case "MAP":
    case "MULTISET":
      return repeated(
        { ...named, converted_type: "MAP", logical_type: { type: "MAP" } },
        "key_value",
        place,
        declaring([
          { name: "key", type: type.kind === "MAP" ? type.key : type.element },
          { name: "value", type: type.kind === "MAP" ? type.value : INT },
        ]),
      );
    default: {
      const leaf = declared ?? leafOf(type, parts);
      if (!leaf || place.mostDefinition > MOST_LEVELS) return undefined;
      const element = { ...named, ...leaf };
      return { elements: [element], leaves: [{ ...place, element, type }] };
    }
  }
}

function repeated(
  outer: SchemaElement,
  name: string,
  place: Place,
  members: readonly Field[],
): ColumnLayout | undefined {
  const groups: SchemaElement[] = [
    { ...outer, num_children: 1 },
    { name, repetition_type: "REPEATED", num_children: members.length },
  ];
  const { names, path, mostRepetition, mostDefinition } = place;
  const inner = {
    names: [...names, name],
    path,
    mostRepetition: mostRepetition + 1,
    mostDefinition: mostDefinition + 1,
  };
  return tuple(groups, members, inner, true);
}

function tuple(
  groups: SchemaElement[],
  members: readonly Field[],
  place: Place,
  repeats: boolean,
): ColumnLayout | undefined {
  const widths = members.map(({ type }) => widthOf(type));
  const layouts = members.map((member, index) => {
    const isKey = repeats && members.length > 1 && index === 0;
    const step = [Number(repeats), Number(!isKey), index, members.length, ...widths];
    return layOut(member, !isKey, { ...place, path: [...place.path, ...step] }, []);
  });
  if (layouts.length === 0 || !layouts.every((layout) => layout !== undefined)) return undefined;
  return {
    elements: [...groups, ...layouts.flatMap(({ elements }) => elements)],
    leaves: layouts.flatMap(({ leaves }) => leaves),
  };
}
