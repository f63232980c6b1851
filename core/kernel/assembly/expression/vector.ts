/**
 * A vector is an expression's value on each row of the batch. Every SQL type is widened to one of five vector types,
 * so that a few primitives serve them all.
 *
 *   vectorType:i32 | valid rows:u32 | values:u32 | stride:u32 | base:u32
 *
 * Row r lies at `values + r * stride`. A constant has stride 0, and an 8-byte one is stored twice, so the
 * same SIMD loop reads constants and columns. A Text value is `start:u32 | end:u32`, counted from `base`:
 * Arrow's offsets are that at stride 4, and pieces of other strings, uncopied, at stride 8. The values of
 * Bits are the set of rows that are TRUE. Values of a Wide type may be in a Long vector when they all fit it.
 *
 * A primitive takes `live`, the rows to compute, on which its operands are not NULL. What lies in other rows
 * is undefined. `live` becomes the result's valid rows, and the primitive may remove rows from it. A row that
 * it removes is NULL, unless it is declined: the row function then takes that row, and no other.
 */
import { scratch } from "../columns/memory";
import { rowCount } from "./rows";

const VECTOR_TYPE: usize = 0;
const VALID_ROWS: usize = 4;
const VALUES: usize = 8;
const STRIDE: usize = 12;
const BASE: usize = 16;
const VECTOR_BYTES: usize = 20;

export const OFFSETS_STRIDE: usize = 4;

export const enum VectorType {
  Bits,
  Long,
  Double,
  Wide,
  Text,
}

export function vectorOf(vectorType: i32, validRows: usize, values: usize, stride: usize, base: usize): usize {
  const vector = scratch(VECTOR_BYTES);
  store<i32>(vector, vectorType, VECTOR_TYPE);
  store<usize>(vector, validRows, VALID_ROWS);
  store<usize>(vector, values, VALUES);
  store<usize>(vector, stride, STRIDE);
  store<usize>(vector, base, BASE);
  return vector;
}

/** Makes room for `count` values of any type but Bits. The spans of Text are addresses. */
export function vectorWithRoom(vectorType: i32, validRows: usize, count: i32): usize {
  const stride: usize = vectorType === VectorType.Wide ? 16 : 8;
  return vectorOf(vectorType, validRows, scratch(<usize>count * stride), stride, 0);
}

export function newVector(vectorType: i32, validRows: usize): usize {
  return vectorWithRoom(vectorType, validRows, rowCount);
}

export function bitsVector(validRows: usize, trueRows: usize): usize {
  return vectorOf(VectorType.Bits, validRows, trueRows, 0, 0);
}

/** Room for new strings, which are written in order from its base. Every row must be given its end. */
export function newText(validRows: usize, bytes: u64): usize {
  const offsets = scratch((<usize>(rowCount + 1)) << 2);
  store<u32>(offsets, 0);
  return vectorOf(VectorType.Text, validRows, offsets, OFFSETS_STRIDE, scratch(<usize>min<u64>(bytes, u32.MAX_VALUE)));
}

// @inline
export function vectorTypeOf(vector: usize): i32 {
  return load<i32>(vector, VECTOR_TYPE);
}

// @inline
export function validRowsOf(vector: usize): usize {
  return load<usize>(vector, VALID_ROWS);
}

// @inline
export function dataOf(vector: usize): usize {
  return load<usize>(vector, VALUES);
}

export function trueRowsOf(bits: usize): usize {
  return dataOf(bits);
}

// @inline
export function strideOf(vector: usize): usize {
  return load<usize>(vector, STRIDE);
}

// @inline
export function baseOf(vector: usize): usize {
  return load<usize>(vector, BASE);
}

// @inline
export function cellAt(vector: usize, row: i32): usize {
  return dataOf(vector) + <usize>row * strideOf(vector);
}

// @inline
export function longAt(vector: usize, row: i32): i64 {
  return load<i64>(cellAt(vector, row));
}

// @inline
export function setLong(vector: usize, row: i32, value: i64): void {
  store<i64>(cellAt(vector, row), value);
}

/** The upper half of a Wide value, or what that would be for a Long one. */
// @inline
export function highAt(vector: usize, row: i32): i64 {
  return vectorTypeOf(vector) === VectorType.Wide ? load<i64>(cellAt(vector, row), 8) : longAt(vector, row) >> 63;
}

// @inline
export function startAt(vector: usize, row: i32): usize {
  return baseOf(vector) + load<usize>(cellAt(vector, row));
}

// @inline
export function endAt(vector: usize, row: i32): usize {
  return baseOf(vector) + load<usize>(cellAt(vector, row), 4);
}

// @inline
export function setSpan(vector: usize, row: i32, start: usize, end: usize): void {
  store<usize>(cellAt(vector, row), start);
  store<usize>(cellAt(vector, row), end, 4);
}

// @inline
export function setEnd(text: usize, row: i32, end: usize): void {
  store<usize>(cellAt(text, row), end - baseOf(text), 4);
}
