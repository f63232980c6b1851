/** ROWs, ARRAYs and MAPs. Each is a run of bytes like a string, so much of the work is joining such runs. */
import { ELEMENT_BYTES, largestValue } from "../../allowance.ts";
import { columnOf } from "../../batch/values.ts";
import { literalValue } from "../../functions/library/define.ts";
import { namedValues } from "../../functions/library/objects.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { childTypes } from "../../types/coercion.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { widthOf } from "../../types/physical.ts";
import { BYTES, type SqlType, type TypeOf, typeName } from "../../types/sql-type.ts";
import { Outcome } from "./comparisons.ts";
import { always, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { shapeOf } from "./shapes.ts";
import { concatenate } from "./strings.ts";
import { constantVector, textVector, vectorTypeOf } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/nested/lists.ts`. */
const Side = { Keys: 0, Values: 1, Both: 2 } as const;

/** A primitive that is given the shape of its lists before its operands. */
type OnLists = (kernel: Kernel, live: Address, shape: Address, ...operands: Address[]) => Address;

type Typed = Pick<Expr, "type">;

/** The shape is that of the call's first argument, or of its result. */
function shaped(source: "first" | "result", rule: (call: Call) => OnLists): Rule {
  return (call) => {
    const [shape, primitive] = [shapeOf((source === "first" ? call.args[0] : call).type), rule(call)];
    return (kernel, live, ...operands) => primitive(kernel, live, kernel.put(shape), ...operands);
  };
}

function onLists(primitive: OnLists): Rule {
  return shaped("first", () => primitive);
}

function itemsOf({ wasm }: Kernel, live: Address, values: Address, { type }: Typed): Address {
  return wasm.itemsOfValues(live, values, widthOf(type));
}

/** Joins the arguments' items, which for a list follow its count. */
function constructing(args: readonly Typed[], count?: number): Primitive {
  const header = count === undefined ? [] : [columnOf(BYTES, [new Uint8Array(Int32Array.of(count).buffer)])];
  return (kernel, live, ...operands) => {
    const items = operands.map((values, index) => itemsOf(kernel, live, values, args[index]));
    return concatenate(kernel, live, ...header.map((bytes) => constantVector(kernel, bytes)), ...items);
  };
}

const joinLists: Primitive = (kernel, live, ...lists) =>
  kernel.wasm.concatenateLists(live, kernel.put(Int32Array.from(lists)), lists.length);

function fieldAt(row: SqlType, index: number): Primitive {
  const types = childTypes(row);
  const [widths, vectorType] = [Int32Array.from(types, widthOf), vectorTypeOf(types[index])];
  return (kernel, live, rows) => kernel.wasm.fieldOfRows(live, rows, kernel.put(widths), index, vectorType);
}

/** Each field is an argument that follows its name, or else is that of the first argument. */
function object({ args, type }: Call): Primitive {
  const [{ fields }, positions] = [type as TypeOf<"ROW">, namedValues(args)];
  const parts = fields.map(({ name }, index): Primitive => {
    const position = positions.get(name);
    return position ? (_kernel, _live, ...operands) => operands[position] : fieldAt(args[0].type, index);
  });
  const construct = constructing(fields);
  return (kernel, live, ...operands) =>
    construct(kernel, live, ...parts.map((part) => part(kernel, kernel.wasm.copyRows(live), ...operands)));
}

function positionOf({ args }: Call): OnLists {
  return (kernel, live, shape, lists, sought) =>
    kernel.wasm.positionsOfItems(live, lists, shape, itemsOf(kernel, live, sought, args[1]));
}

function contains(call: Call): OnLists {
  const find = positionOf(call);
  return (kernel, live, ...operands) =>
    kernel.wasm.compareVectors(live, Outcome.Greater, find(kernel, live, ...operands), kernel.wasm.vectorOfLong(0n));
}

function item(call: Call): OnLists {
  const find = call.args[0].type.kind === "ARRAY" ? undefined : positionOf(call);
  return (kernel, live, shape, lists, subscript) => {
    const positions = find?.(kernel, live, shape, lists, subscript) ?? subscript;
    return kernel.wasm.valuesAtPositions(live, lists, shape, positions, vectorTypeOf(call.type));
  };
}

function onlyElement({ type }: Call): OnLists {
  return ({ wasm }, live, shape, arrays) => {
    const counts = wasm.countEntries(live, arrays);
    wasm.declineOutside(live, counts, 0n, 1n);
    return wasm.valuesAtPositions(live, arrays, shape, counts, vectorTypeOf(type));
  };
}

function adding(isAtEnd: boolean): Rule {
  return ({ args }) => {
    const single = constructing(args.slice(1), 1);
    return (kernel, live, arrays, added) => {
      const parts = [arrays, single(kernel, live, added)];
      return joinLists(kernel, live, ...(isAtEnd ? parts : parts.reverse()));
    };
  };
}

function filteredBy(wantsShared: boolean): Rule {
  return onLists((kernel, live, shape, a, b) =>
    kernel.wasm.sharedElements(
      live,
      joinLists(kernel, live, a, b),
      shape,
      kernel.wasm.countEntries(live, a),
      wantsShared,
    ),
  );
}

function extreme(sign: 1 | -1): Rule {
  return shaped(
    "first",
    ({ type }) =>
      ({ wasm }, live, shape, arrays) =>
        wasm.extremeElements(live, arrays, shape, sign, vectorTypeOf(type)),
  );
}

function sides(side: number): Rule {
  return onLists(({ wasm }, live, shape, maps) => wasm.sidesOfMaps(live, maps, shape, side));
}

function map({ args }: Call): OnLists {
  const construct = constructing(args, args.length / 2);
  return (kernel, live, shape, ...operands) =>
    kernel.wasm.distinctEntries(live, construct(kernel, live, ...operands), shape, false);
}

/** The entries of later lists come first in a union of maps, and last in one of arrays. */
function union(isOfMaps: boolean): Rule {
  return onLists((kernel, live, shape, ...lists) =>
    kernel.wasm.distinctEntries(live, joinLists(kernel, live, ...(isOfMaps ? lists.reverse() : lists)), shape, true),
  );
}

export const COLLECTION_RULES: PrimitiveRules = {
  ROW: ({ args }) => constructing(args),
  FIELD: ({ args: [row, position] }) => fieldAt(row.type, Number(literalValue(position))),
  OBJECT_OF: object,
  OBJECT_UPDATE: object,
  ITEM: shaped("first", item),
  CARDINALITY: always(({ wasm }, live, lists) => wasm.countEntries(live, lists)),
  TYPEOF: ({ args }) => (args.length === 1 ? (kernel) => textVector(kernel, typeName(args[0].type)) : undefined),
  ARRAY: ({ args }) => constructing(args, args.length),
  ELEMENT: shaped("first", onlyElement),
  ARRAY_CONTAINS: shaped("first", contains),
  ARRAY_POSITION: shaped("first", positionOf),
  ARRAY_REMOVE: shaped(
    "first",
    ({ args }) =>
      (kernel, live, shape, arrays, removed) =>
        kernel.wasm.removeItems(live, arrays, shape, itemsOf(kernel, live, removed, args[1])),
  ),
  ARRAY_APPEND: adding(true),
  ARRAY_PREPEND: adding(false),
  ARRAY_CONCAT: always(joinLists),
  ARRAY_UNION: union(false),
  ARRAY_INTERSECT: filteredBy(true),
  ARRAY_EXCEPT: filteredBy(false),
  ARRAY_DISTINCT: onLists(({ wasm }, live, shape, arrays) => wasm.distinctEntries(live, arrays, shape, true)),
  ARRAY_REVERSE: onLists(({ wasm }, live, shape, arrays) => wasm.reverseArrays(live, arrays, shape)),
  ARRAY_SLICE: onLists(({ wasm }, live, shape, arrays, start, end = wasm.vectorOfLong(-1n)) =>
    wasm.sliceArrays(live, arrays, shape, start, end),
  ),
  ARRAY_SORT: onLists(
    ({ wasm }, live, shape, arrays, ascending = wasm.bitsVector(live, live), nullsFirst = ascending) =>
      wasm.sortArrays(live, arrays, shape, wasm.trueRowsOf(ascending), wasm.trueRowsOf(nullsFirst)),
  ),
  ARRAY_MAX: extreme(1),
  ARRAY_MIN: extreme(-1),
  ARRAY_JOIN: always(({ wasm }, live, arrays, separator, forNull = 0) =>
    wasm.joinArrays(live, arrays, separator, forNull, largestValue()),
  ),
  SPLIT: always(({ wasm }, live, text, separator) =>
    wasm.splitTexts(live, text, separator, largestValue() / ELEMENT_BYTES),
  ),
  MAP: shaped("result", map),
  MAP_KEYS: sides(Side.Keys),
  MAP_VALUES: sides(Side.Values),
  MAP_ENTRIES: sides(Side.Both),
  MAP_FROM_ARRAYS: shaped(
    "result",
    () =>
      ({ wasm }, live, shape, keys, values) =>
        wasm.distinctEntries(live, wasm.zipArrays(live, keys, values, shape), shape, false),
  ),
  MAP_UNION: union(true),
};
