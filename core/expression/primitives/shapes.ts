/** Describes a type for `assembly/nested/shapes.ts`, which has the layout. */
import { itemTypes } from "../../batch/value-codec.ts";
import { widthOf } from "../../types/physical.ts";
import { isFloating, isNested, type SqlType } from "../../types/sql-type.ts";

const Kind = { Integer: 0, Floating: 1, Bytes: 2, Row: 3, List: 4 } as const;
const HEADER_WORDS = 3;

function kindOf(type: SqlType): number {
  if (isNested(type)) return type.kind === "ROW" ? Kind.Row : Kind.List;
  if (isFloating(type)) return Kind.Floating;
  return widthOf(type) === 0 ? Kind.Bytes : Kind.Integer;
}

function wordsOf(type: SqlType): number[] {
  const parts = isNested(type) ? itemTypes(type).flatMap(wordsOf) : [];
  return [kindOf(type), widthOf(type), Int32Array.BYTES_PER_ELEMENT * (HEADER_WORDS + parts.length), ...parts];
}

export function shapeOf(type: SqlType): Int32Array {
  return Int32Array.from(wordsOf(type));
}
