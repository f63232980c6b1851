/** How the kernel reads a nested column of a file as a SQL type. The lists of older writers are left to parquet-wasm. */
import { parquetSchema, type SchemaTree } from "hyparquet";
import { itemTypes } from "../../batch/value-codec.ts";
import { type Field, isNested, type SqlType, withNullable } from "../../types/sql-type.ts";
import { type ImportContext, memberPositions } from "../arrow/import-context.ts";
import { wrapsElement } from "./columns.ts";
import { type FileColumn, isLeaf } from "./excerpt.ts";
import { type FlatColumn, flatColumnOf } from "./flat-chunk.ts";

/** Those of the closest list around a node, which tell the node's slots. See `assembly/parquet-reader/levels.ts`. */
interface SlotLevels {
  readonly slotRepetition: number;
  readonly slotDefinition: number;
}

export interface GroupNode extends SlotLevels {
  readonly kind: "row" | "list";
  readonly type: SqlType;
  /** From this level on, it is not NULL. */
  readonly definition: number;
  /** The leaf whose levels give its structure: the first in the file of those that are read. */
  readonly guide: FlatColumn;
  readonly parts: readonly NestedNode[];
}

export type NestedNode =
  | GroupNode
  | ({ readonly kind: "leaf"; readonly type: SqlType; readonly guide: FlatColumn } & SlotLevels)
  /** A member that the file lacks, or that nobody reads. */
  | { readonly kind: "absent"; readonly type: SqlType };

export interface NestedColumn {
  readonly root: GroupNode;
  readonly leaves: readonly FlatColumn[];
}

/** Undefined if the kernel does not read the column as this field. */
export function nestedColumnOf(
  { elements, chunks }: FileColumn,
  field: Field,
  context: ImportContext,
): NestedColumn | undefined {
  const leaves: FlatColumn[] = [];
  const positions = new Map(elements.filter(isLeaf).map((element, index) => [element, chunks[index]]));

  function nodeOf(
    tree: SchemaTree | undefined,
    type: SqlType,
    slot: SlotLevels,
    above: number,
  ): NestedNode | undefined {
    if (!tree || type.kind === "NULL") return { kind: "absent", type };
    const { element } = tree;
    if (element.repetition_type !== "OPTIONAL" && element.repetition_type !== "REQUIRED") return undefined;
    const definition = above + Number(element.repetition_type === "OPTIONAL");
    const position = positions.get(element);
    if (position !== undefined) {
      // A leaf is NULL wherever a ROW around it is, so NOT NULL is checked as the values are put together.
      const flat = flatColumnOf(element, position, withNullable(type, true), context);
      if (!flat) return undefined;
      const levels = { mostRepetition: slot.slotRepetition, mostDefinition: definition };
      const guide = { ...flat, isOptional: definition > 0, levels };
      leaves.push(guide);
      return { kind: "leaf", type, guide, ...slot };
    }
    const isRow = type.kind === "ROW";
    const members = isRow ? membersOf(tree, type.fields, field, context) : entryOf(tree, type);
    const inner = isRow ? slot : { slotRepetition: slot.slotRepetition + 1, slotDefinition: definition + 1 };
    const parts = members?.map((member, at) => nodeOf(member, itemTypes(type)[at], inner, definition + Number(!isRow)));
    if (!parts?.every((part) => part !== undefined)) return undefined;
    const guides = parts.flatMap((part) => (part.kind === "absent" ? [] : part.guide));
    const [guide] = guides.sort((a, b) => a.position - b.position);
    return guide && { kind: isRow ? "row" : "list", type, definition, guide, parts, ...slot };
  }

  const [tree] = parquetSchema({ schema: [{ name: "", num_children: 1 }, ...elements] }).children;
  const root = isNested(field.type) && nodeOf(tree, field.type, { slotRepetition: 0, slotDefinition: 0 }, 0);
  return root && "parts" in root ? { root, leaves } : undefined;
}

function annotationOf({ element }: SchemaTree): string | undefined {
  return element.logical_type?.type ?? element.converted_type;
}

function membersOf(
  tree: SchemaTree,
  fields: readonly Field[],
  column: Field,
  context: ImportContext,
): (SchemaTree | undefined)[] | undefined {
  if (annotationOf(tree)) return undefined;
  const names = tree.children.map(({ element }) => element.name);
  return memberPositions(names, fields, { ...context, column }).map((position) => tree.children[position]);
}

/** An ARRAY's element, or a MAP's key and value. */
function entryOf(tree: SchemaTree, { kind }: SqlType): SchemaTree[] | undefined {
  const [repeated, ...others] = tree.children;
  if (repeated?.element.repetition_type !== "REPEATED" || others.length > 0) return undefined;
  const { children } = repeated;
  const isUsual =
    kind === "ARRAY"
      ? annotationOf(tree) === "LIST" && wrapsElement(repeated, tree.element.name)
      : (kind === "MAP" || kind === "MULTISET") &&
        annotationOf(tree) === "MAP" &&
        children.length === 2 &&
        children[0].element.repetition_type === "REQUIRED";
  return isUsual ? children : undefined;
}
