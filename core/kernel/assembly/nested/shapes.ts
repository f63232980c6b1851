/**
 * A shape tells the kernel enough of a type to order its items as SQL does: NULL first, NaN last, strings by code point,
 * and nested values part by part.
 *
 *   shape:  kind:i32 | width:u32 | bytes of the shape:u32 | shape of a part...
 */
import { commonPrefix } from "../expression/bytes";
import { BYTES, integerOf, isNull, lengthOf, nextItem, VALUE } from "./items";

const KIND: usize = 0;
const WIDTH: usize = 4;
const SHAPE_BYTES: usize = 8;
export const PARTS: usize = 12;
/** A list starts with its count of entries. */
export const ENTRIES: usize = 4;

/** The numbers are those in `expression/primitives/shapes.ts`. */
const enum Kind {
  Integer,
  Floating,
  Bytes,
  Row,
  List,
}

// @inline
export function widthOfShape(shape: usize): usize {
  return load<usize>(shape, WIDTH);
}

// @inline
export function nextShape(shape: usize): usize {
  return shape + load<usize>(shape, SHAPE_BYTES);
}

// @inline
function order<T>(a: T, b: T): i32 {
  return <i32>(a > b) - <i32>(a < b);
}

/** Negative, zero or positive. */
export function compareItems(shape: usize, a: usize, b: usize): i32 {
  if (isNull(a) || isNull(b)) return <i32>isNull(b) - <i32>isNull(a);
  if (load<i32>(shape, KIND) !== Kind.Bytes) return compareOtherValues(shape, a, b);
  const shorter = min(lengthOf(a), lengthOf(b));
  const same = commonPrefix(a + BYTES, b + BYTES, shorter);
  if (same === shorter) return order<usize>(lengthOf(a), lengthOf(b));
  return <i32>load<u8>(a + same, BYTES) - <i32>load<u8>(b + same, BYTES);
}

function compareOtherValues(shape: usize, a: usize, b: usize): i32 {
  const kind = load<i32>(shape, KIND);
  const width = widthOfShape(shape);
  if (kind === Kind.Integer) {
    if (width <= 8) return order<i64>(integerOf(a, width), integerOf(b, width));
    const upper = order<i64>(load<i64>(a, VALUE + 8), load<i64>(b, VALUE + 8));
    return upper === 0 ? order<u64>(load<u64>(a, VALUE), load<u64>(b, VALUE)) : upper;
  }
  if (kind === Kind.Floating) {
    const left = width === 4 ? <f64>load<f32>(a, VALUE) : load<f64>(a, VALUE);
    const right = width === 4 ? <f64>load<f32>(b, VALUE) : load<f64>(b, VALUE);
    return order<f64>(left, right) + <i32>F64.isNaN(left) - <i32>F64.isNaN(right);
  }
  const aEnd = nextItem(a, 0);
  const bEnd = nextItem(b, 0);
  a += kind === Kind.List ? BYTES + ENTRIES : BYTES;
  b += kind === Kind.List ? BYTES + ENTRIES : BYTES;
  for (let part = shape + PARTS; a < aEnd && b < bEnd; part = nextShape(part)) {
    if (part === nextShape(shape)) part = shape + PARTS;
    const outcome = compareItems(part, a, b);
    if (outcome !== 0) return outcome;
    a = nextItem(a, widthOfShape(part));
    b = nextItem(b, widthOfShape(part));
  }
  return <i32>(a < aEnd) - <i32>(b < bEnd);
}
