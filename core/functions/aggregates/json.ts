import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { joinArrays } from "../../kernel/nesting.ts";
import { isString, STRING, varchar } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { call, castTo } from "../calls/call.ts";
import { type AggregateFunction, isTyped, unary } from "./definition.ts";
import type { ListPrimitive } from "./primitive.ts";

/** The length is only declared, as is that of LISTAGG: no result is cut to it. */
const JSON_TEXT = varchar(2000);

export const JSON_AGGREGATES: readonly AggregateFunction[] = [
  {
    ...unary("JSON_ARRAYAGG", "A JSON array of the values, in order of arrival.", isTyped, (value, use) => {
      const options = { empty: "[]", keepNulls: use.nulls === "respect" };
      return use.primitive("JSON_ARRAYAGG", [call("JSON_STRING", [value])], JSON_TEXT, options);
    }),
    dependsOnOrder: true,
    usage: "JSON_ARRAYAGG(value [{NULL | ABSENT} ON NULL])",
  },
  {
    kind: "aggregate",
    name: "JSON_OBJECTAGG",
    usage: "JSON_OBJECTAGG([KEY] string VALUE value [{NULL | ABSENT} ON NULL])",
    summary: "A JSON object with a member for each row.",
    lower(args, use) {
      if (args.length !== 2 || !isString(args[0].type)) return undefined;
      const members = [castTo(args[0], STRING), call("JSON_STRING", [args[1]])];
      return use.primitive("JSON_OBJECTAGG", members, JSON_TEXT, { empty: "{}", keepNulls: use.nulls !== "ignore" });
    },
  },
];

export const JSON_PRIMITIVES: Record<"JSON_ARRAYAGG" | "JSON_OBJECTAGG", ListPrimitive> = {
  JSON_ARRAYAGG: {
    kind: "list",
    finish: (lists, _call, kernel) =>
      joinArrays(kernel, lists, { separator: ",", forNull: "null", opening: "[", closing: "]" }),
  },
  JSON_OBJECTAGG: {
    kind: "list",
    required: ({ keepNulls }) => (keepNulls ? [] : [1]),
    finish(lists) {
      const entriesAt = cellReader(lists);
      return buildColumn(STRING, lists.length, (row) => jsonObject(entriesAt(row) as [string | null, string | null][]));
    },
  },
};

/** Its members are in the order of their keys, as in JSON_OBJECT. */
function jsonObject(entries: readonly [string | null, string | null][]): string {
  const members = new Map<string, string>();
  for (const [key, json] of entries) {
    if (key === null) throw new UserError("A key of JSON_OBJECTAGG is NULL.");
    if (members.has(key)) throw new UserError(`JSON_OBJECTAGG was given the key ${quoteText(key)} twice in one group.`);
    members.set(key, `${JSON.stringify(key)}:${json ?? "null"}`);
  }
  const keys = [...members.keys()].sort();
  return `{${keys.map((key) => members.get(key)).join()}}`;
}
