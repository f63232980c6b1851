/** The arguments of FROM_CHANGELOG and TO_CHANGELOG. */
import { UserError } from "../../errors.ts";
import type { ChangelogTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { orderItem } from "./calls.ts";
import { descriptor, eachArgument, listInArgument, partitionColumns, tableArgument } from "./table-arguments.ts";

const PARAMETERS = {
  FROM_CHANGELOG: ["INPUT", "OP", "OP_MAPPING", "ERROR_HANDLING", "UID"],
  TO_CHANGELOG: ["INPUT", "OP", "OP_MAPPING", "PRODUCES_FULL_DELETES", "UID"],
} as const;

export function changelogFunction(cursor: Cursor, name: ChangelogTable["name"], start: number): ChangelogTable {
  const parameters = PARAMETERS[name];
  const usage = `${name} takes ${parameters.join(", ").toLowerCase()}.`;
  let input: ChangelogTable["input"] | undefined;
  let partitionBy: ChangelogTable["partitionBy"] = [];
  let orderBy: ChangelogTable["orderBy"] = [];
  let op: ChangelogTable["op"] = null;
  let [mapping, policy]: ChangelogTable["mapping"][] = [null, null];
  eachArgument(cursor, parameters, usage, (parameter) => {
    if (parameter === "INPUT") {
      input = tableArgument(cursor);
      if (!cursor.accept("PARTITION", "BY")) return;
      partitionBy = partitionColumns(cursor);
      if (name === "FROM_CHANGELOG" && cursor.accept("ORDER", "BY"))
        orderBy = listInArgument(cursor, () => orderItem(cursor));
    } else if (parameter === "OP") op = descriptor(cursor, "the column of operations");
    else if (parameter === "OP_MAPPING") mapping = cursor.expression();
    // Flink names the state of a call by it, which needs no name here.
    else if (parameter === "UID") cursor.expression();
    else policy = cursor.expression();
  });
  const span = cursor.spanFrom(start);
  if (!input) throw new UserError(`The argument input is missing. ${usage}`, span);
  return { kind: "changelog", name, input, partitionBy, orderBy, op, mapping, policy, alias: null, span };
}
