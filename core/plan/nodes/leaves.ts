/** The nodes that have no input. */
import { describeExpr, describeValue } from "../../expression/describe.ts";
import { type NodeDefinition, relocate, STATELESS, unchanged } from "./definition.ts";
import type { Scan, Values } from "./plan.ts";

const SHOWN_ROWS = 3;

export const scan = {
  ...STATELESS,
  retracts: ({ relation }) => (relation.changes === "append" ? "never" : "always"),
  uniqueKeys({ relation: { key, stored, enforcesKey, changes }, columns }) {
    // A declared key is not enforced, unless the table is stored here or its source says so.
    const isEnforced = (stored || enforcesKey) && changes !== "upsert" && key.length > 0;
    return isEnforced ? relocate([[...key]], (column) => columns.indexOf(column)) : [];
  },
  mapExprs: unchanged,
  details({ relation, fields, watermarked }) {
    const names = relation.columns.map((column) => column.name);
    return [
      relation.name,
      fields.map((field) => field.name).join(", "),
      watermarked && `watermark ${describeExpr(relation.watermark, names)}`,
    ];
  },
} satisfies NodeDefinition<Scan>;

export const values = {
  ...STATELESS,
  // It remembers having emitted its rows.
  keepsState: true,
  uniqueKeys: ({ rows }) => (rows.length <= 1 ? [[]] : []),
  mapExprs: unchanged,
  details({ rows, fields }) {
    const shown = rows
      .slice(0, SHOWN_ROWS)
      .map((row) => `(${row.map((value, index) => describeValue(value, fields[index].type)).join(", ")})`);
    return [shown.join(", "), rows.length > SHOWN_ROWS && `${rows.length} rows in all`];
  },
} satisfies NodeDefinition<Values>;
