/** Arithmetic on Long and Double vectors. What cannot fail runs on every row, two at a time, live or not. */
import { decline, has, rowCount } from "./rows";
import { cellAt, dataOf, highAt, longAt, newVector, setLong, strideOf, VectorType } from "./vector";

/** The numbers are those in `expression/primitives/numbers.ts`. */
export const enum Operator {
  Add,
  Subtract,
  Multiply,
  Divide,
  Remainder,
}

export const enum Unary {
  NegateLong,
  AbsoluteLong,
  NegateDouble,
  AbsoluteDouble,
  Floor,
  Ceiling,
  RoundToFloat,
  WrapTo8Bits,
  WrapTo16Bits,
  WrapTo32Bits,
  SquareRoot,
  SignOfDouble,
}

// @inline
function applyToPairs(vectorType: i32, operator: i32, a: v128, b: v128): v128 {
  if (vectorType === VectorType.Long) {
    if (operator === Operator.Add) return i64x2.add(a, b);
    return operator === Operator.Subtract ? i64x2.sub(a, b) : i64x2.mul(a, b);
  }
  if (operator === Operator.Add) return f64x2.add(a, b);
  if (operator === Operator.Subtract) return f64x2.sub(a, b);
  return operator === Operator.Multiply ? f64x2.mul(a, b) : f64x2.div(a, b);
}

/** Longs wrap at 64 bits. The remainder is only for them. */
export function combineNumbers(live: usize, vectorType: i32, operator: i32, a: usize, b: usize): usize {
  if (vectorType === VectorType.Long && operator >= Operator.Divide) return divideLongs(live, operator, a, b);
  const result = newVector(vectorType, live);
  const aStep = strideOf(a) << 1;
  const bStep = strideOf(b) << 1;
  const end = cellAt(result, rowCount);
  let left = dataOf(a);
  let right = dataOf(b);
  for (let target = dataOf(result); target < end; target += 16) {
    v128.store(target, applyToPairs(vectorType, operator, v128.load(left), v128.load(right)));
    left += aStep;
    right += bStep;
  }
  return result;
}

function divideLongs(live: usize, operator: i32, a: usize, b: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const dividend = longAt(a, row);
    const divisor = longAt(b, row);
    let quotient: i64 = 0;
    if (divisor === 0) decline(live, row);
    // Many processors divide 32 bits several times faster, and the least integer over -1 would trap.
    else if ((dividend | divisor) >>> 32 === 0) quotient = <i64>(<u32>dividend / <u32>divisor);
    else quotient = divisor === -1 ? -dividend : dividend / divisor;
    setLong(result, row, operator === Operator.Divide ? quotient : dividend - quotient * divisor);
  }
  return result;
}

// @inline
function applyToPair(operator: i32, pair: v128): v128 {
  if (operator === Unary.SquareRoot) return f64x2.sqrt(pair);
  if (operator === Unary.SignOfDouble) {
    const signed = v128.or(f64x2.splat(1), v128.and(pair, i64x2.splat(i64.MIN_VALUE)));
    // Both zeros and NaN stay as they are.
    return v128.bitselect(signed, pair, f64x2.gt(f64x2.abs(pair), f64x2.splat(0)));
  }
  if (operator >= Unary.WrapTo8Bits) {
    const unusedBits = 64 - (8 << (operator - Unary.WrapTo8Bits));
    return i64x2.shr_s(i64x2.shl(pair, unusedBits), unusedBits);
  }
  if (operator === Unary.RoundToFloat) return f64x2.promote_low_f32x4(f32x4.demote_f64x2_zero(pair));
  if (operator === Unary.Floor) return f64x2.floor(pair);
  if (operator === Unary.Ceiling) return f64x2.ceil(pair);
  if (operator === Unary.NegateLong) return i64x2.neg(pair);
  if (operator === Unary.AbsoluteLong) return i64x2.abs(pair);
  return operator === Unary.NegateDouble ? f64x2.neg(pair) : f64x2.abs(pair);
}

export function mapNumbers(live: usize, vectorType: i32, operator: i32, operand: usize): usize {
  const result = newVector(vectorType, live);
  const step = strideOf(operand) << 1;
  const end = cellAt(result, rowCount);
  let source = dataOf(operand);
  for (let target = dataOf(result); target < end; target += 16) {
    v128.store(target, applyToPair(operator, v128.load(source)));
    source += step;
  }
  return result;
}

/** Each Long or Wide integer over `unit`. It declines one above `limit` in size, which might round twice. */
export function integersToDoubles(live: usize, integers: usize, unit: f64, limit: f64): usize {
  const result = newVector(VectorType.Double, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const value = longAt(integers, row);
    if (highAt(integers, row) !== value >> 63 || abs(<f64>value) > limit) decline(live, row);
    store<f64>(cellAt(result, row), <f64>value / unit);
  }
  return result;
}

/** As Java does: towards zero, saturating at 32 or 64 bits, and 0 for NaN. */
export function doublesToLongs(live: usize, doubles: usize, bits: i32): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    const value = load<f64>(cellAt(doubles, row));
    setLong(result, row, bits === 64 ? <i64>value : <i64>(<i32>value));
  }
  return result;
}

export function bitsToLongs(live: usize, bits: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) setLong(result, row, <i64>has(dataOf(bits), row));
  return result;
}
