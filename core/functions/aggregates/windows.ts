/** The functions that need OVER, and those that describe a group. The binder turns each into part of a plan node. */

import type { Documented } from "../definition.ts";

export interface GroupFunction extends Documented {
  readonly kind: "group";
}

export type WindowFunction = Documented & (typeof WINDOW_FUNCTIONS)[number];

/** `sees` says whether the function tells tied rows apart, or treats them as peers. */
function window<const Name extends string>(name: Name, sees: "rows" | "peers", summary: string, args = "") {
  return { kind: "window", name, usage: `${name}(${args}) OVER (…)`, summary, isPositional: sees === "rows" } as const;
}

export const WINDOW_FUNCTIONS = [
  window("ROW_NUMBER", "rows", "The row's position in its partition, from 1."),
  window("RANK", "peers", "The position of the first row that ties with this one."),
  window("DENSE_RANK", "peers", "As RANK, with no gaps after ties."),
  window("PERCENT_RANK", "peers", "(RANK − 1) / (rows in the partition − 1)."),
  window("CUME_DIST", "peers", "The share of the partition's rows up to the last that ties with this one."),
  window("NTILE", "rows", "Which of n nearly equal buckets the row falls in, from 1.", "n"),
  window("LAG", "rows", "The value in an earlier row.", "value[, distance[, default]]"),
  window("LEAD", "rows", "The value in a later row.", "value[, distance[, default]]"),
];

function group(name: string, args: string, summary: string): GroupFunction {
  return { kind: "group", name, usage: `${name}(${args})`, summary };
}

const GROUP_WINDOWS = { TUMBLE: "time, size", HOP: "time, slide, size", SESSION: "time, gap" };

export const GROUP_FUNCTIONS: readonly GroupFunction[] = [
  {
    ...group("GROUPING", "key, …", "A bit for each key, set if this grouping set leaves the key out."),
    aliases: ["GROUPING_ID"],
  },
  group("GROUP_ID", "", "Tells apart the repetitions of one grouping set, from 0."),
  ...Object.entries(GROUP_WINDOWS).flatMap(([window, args]) => [
    group(`${window}_START`, args, `The start of the window of GROUP BY ${window}.`),
    group(`${window}_END`, args, "Its end, which it does not include."),
    group(`${window}_ROWTIME`, args, "Its last millisecond, as an event time."),
    group(`${window}_PROCTIME`, args, "The processing time."),
  ]),
];
