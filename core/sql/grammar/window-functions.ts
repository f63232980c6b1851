/** The arguments of TUMBLE, HOP, CUMULATE and SESSION, by position or by name. */
import { UserError } from "../../errors.ts";
import type { Expression, Identifier, Name } from "../ast/expression.ts";
import type { WindowTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { atParenthesizedQuery } from "./keywords.ts";
import { hints } from "./options.ts";

/** Each one's parameters after DATA and TIMECOL. Only OFFSET is optional. */
const DURATIONS: Readonly<Record<WindowTable["shape"], readonly string[]>> = {
  TUMBLE: ["SIZE", "OFFSET"],
  HOP: ["SLIDE", "SIZE", "OFFSET"],
  CUMULATE: ["STEP", "SIZE", "OFFSET"],
  SESSION: ["GAP"],
};

interface Arguments {
  input?: WindowTable["input"];
  partitionBy: Name[];
  time?: Identifier;
  readonly durations: Map<string, Expression>;
}

export function windowFunction(cursor: Cursor, shape: WindowTable["shape"], start: number): WindowTable {
  const parameters = ["DATA", "TIMECOL", ...DURATIONS[shape]];
  const usage = `${shape} takes ${parameters.join(", ")}.`;
  const args: Arguments = { partitionBy: [], durations: new Map() };
  const given = new Set<string>();
  cursor.parenthesizedList(() => {
    const isNamed = cursor.peek(1).key === "=>";
    const parameter = isNamed ? cursor.peek().text.toUpperCase() : parameters[given.size];
    if (!parameters.includes(parameter) || given.has(parameter)) cursor.reject(`This argument has no place. ${usage}`);
    if (isNamed) {
      cursor.next();
      cursor.next();
    }
    given.add(parameter);
    argument(cursor, shape, parameter, args);
  });
  const span = cursor.spanFrom(start);
  const { input, partitionBy, time, durations } = args;
  const size = durations.get("SIZE") ?? durations.get("GAP");
  const missing = parameters.find((parameter) => parameter !== "OFFSET" && !given.has(parameter));
  if (missing || !input || !time || !size) throw new UserError(`The argument ${missing} is missing. ${usage}`, span);
  const step = durations.get("SLIDE") ?? durations.get("STEP") ?? null;
  return {
    kind: "window",
    shape,
    input,
    partitionBy,
    time,
    size,
    step,
    offset: durations.get("OFFSET") ?? null,
    alias: null,
    span,
  };
}

function argument(cursor: Cursor, shape: WindowTable["shape"], parameter: string, args: Arguments): void {
  if (parameter === "DATA") {
    args.input = tableArgument(cursor);
    if (shape === "SESSION" && cursor.accept("PARTITION", "BY")) args.partitionBy = partitionColumns(cursor);
  } else if (parameter === "TIMECOL") {
    cursor.expect("DESCRIPTOR");
    args.time = cursor.parenthesized(() => cursor.identifier("the time column"));
  } else {
    args.durations.set(parameter, cursor.expression());
  }
}

function tableArgument(cursor: Cursor): WindowTable["input"] {
  const start = cursor.start;
  if (!cursor.at("(")) cursor.expect("TABLE");
  if (atParenthesizedQuery(cursor)) {
    const query = cursor.parenthesized(() => cursor.query());
    return { kind: "derived", query, lateral: false, alias: null, span: cursor.spanFrom(start) };
  }
  const tableName = (): Name => cursor.name("a table's name");
  const name = cursor.at("(") ? cursor.parenthesized(tableName) : tableName();
  return { kind: "table", name, hints: hints(cursor), asOf: null, alias: null, span: name.span };
}

/** Without parentheses, the list runs up to the next argument. */
function partitionColumns(cursor: Cursor): Name[] {
  const column = (): Name => cursor.name("a column name");
  if (cursor.at("(")) return cursor.parenthesizedList(column);
  const columns = [column()];
  while (!["(", "=>"].includes(cursor.peek(2).key) && cursor.accept(",")) columns.push(column());
  return columns;
}
