/**
 * Puts a TimeCheck below each operator that places rows by a declared event time, which would otherwise lose the rows
 * that have none. It runs last, and alike in both modes, so that a filter of the user's comes first.
 */

import { describeExpr } from "../../expression/describe.ts";
import { columnText } from "../column-text.ts";
import type { Plan } from "../nodes/plan.ts";
import type { Relation } from "../nodes/relation.ts";
import { sourceColumn } from "../properties.ts";
import { intervalsOf } from "./event-time.ts";
import { declaringRelation } from "./time-columns.ts";

export function checkTimes(node: Plan): Plan {
  switch (node.kind) {
    case "window":
    case "session":
    case "match":
      return { ...node, input: checkedOrCounted(node.input, node.time) };
    case "temporalJoin":
      if (!node.time) return node;
      return { ...node, left: checked(node.left, node.time.left), right: checked(node.right, node.time.right) };
    case "join": {
      const interval = intervalsOf(node).find(
        ({ left, right }) =>
          declaring(node.left, left.column).length > 0 && declaring(node.right, right.column).length > 0,
      );
      if (!interval) return node;
      return {
        ...node,
        left: checked(node.left, interval.left.column),
        right: checked(node.right, interval.right.column),
      };
    }
    default:
      return node;
  }
}

/** A window may lie over any timestamp. */
function checkedOrCounted(input: Plan, time: number): Plan {
  const { type } = input.fields[time];
  if (!type.nullable || declaring(input, time).length > 0) return checked(input, time);
  return { kind: "timeCheck", input, time, column: columnText(input, time), relations: [], fields: input.fields };
}

function checked(input: Plan, time: number): Plan {
  const declared = input.fields[time].type.nullable ? declaring(input, time) : [];
  const relations = declared.filter(({ eventTime }) => eventTime?.type.nullable);
  if (relations.length === 0) return input;
  const [{ eventTime, watermark, columns }] = relations;
  const column = describeExpr(
    eventTime ?? watermark,
    columns.map(({ name }) => name),
  );
  return {
    kind: "timeCheck",
    input,
    time,
    column,
    relations: relations.map(({ id, name }) => ({ id, name })),
    fields: input.fields,
  };
}

/** The relations whose event time the column holds, unless an outer join may have padded it or it has been checked. */
function declaring(node: Plan, column: number): Relation[] {
  const relation = declaringRelation(node, column);
  if (relation) return [relation];
  if (node.kind === "union") return node.inputs.flatMap((input) => declaring(input, column));
  if ("left" in node) {
    const width = node.left.fields.length;
    if (node.type === "full" || node.type === (column < width ? "right" : "left")) return [];
    return column < width ? declaring(node.left, column) : declaring(node.right, column - width);
  }
  if (!("input" in node) || (node.kind === "timeCheck" && node.time === column)) return [];
  const source = sourceColumn(node, column);
  return source === undefined ? [] : declaring(node.input, source);
}
