/** The nodes that place rows in time. */
import { describeExpr } from "../../expression/describe.ts";
import { keysOfInput, type Renumber, STATEFUL, STATELESS, type UnaryDefinition, unchanged } from "./definition.ts";
import { type ClockFilter, corrects, type Session, type TimeCheck, type Window } from "./plan.ts";
import { columnsText, duration } from "./text.ts";

export const window = {
  ...STATELESS,
  uniqueKeys({ input, stepMs, sizeMs }, keysOf) {
    const start = input.fields.length;
    return keysOf(input).map((key) => (stepMs === sizeMs ? key : [...key, start, start + 1]));
  },
  mapExprs: unchanged,
  renumber: renumberTime,
  details: ({ shape, time, sizeMs, stepMs, offsetMs }, names) => [
    `${stepMs === sizeMs ? "tumble" : shape} on ${names[time]}`,
    `size ${duration(sizeMs)}`,
    stepMs !== sizeMs && `step ${duration(stepMs)}`,
    offsetMs !== 0 && `offset ${duration(offsetMs)}`,
  ],
} satisfies UnaryDefinition<Window>;

export const session = {
  ...STATEFUL,
  retracts: (node) => (corrects(node) ? "always" : "ifInputsDo"),
  uniqueKeys: keysOfInput,
  partition: ({ partition }) => partition,
  mapExprs: unchanged,
  renumber: (node, place) => ({ ...renumberTime(node, place), partition: node.partition.map(place) }),
  details: ({ time, gapMs, partition }, names) => [
    `on ${names[time]}`,
    `gap ${duration(gapMs)}`,
    columnsText("partition by", partition, names),
  ],
  stateText: (node) => (corrects(node) ? "every row" : "the rows of open sessions"),
} satisfies UnaryDefinition<Session>;

export const timeCheck = {
  ...STATELESS,
  uniqueKeys: keysOfInput,
  mapExprs: unchanged,
  renumber: renumberTime,
  details: ({ time }, names) => [names[time]],
} satisfies UnaryDefinition<TimeCheck>;

export const clockFilter = {
  ...STATEFUL,
  retracts: ({ until, marks }) => (until === null && !marks ? "ifInputsDo" : "always"),
  uniqueKeys: keysOfInput,
  partition: () => null,
  mapExprs: (node, rewrite) => ({
    ...node,
    from: node.from && rewrite(node.from),
    until: node.until && rewrite(node.until),
  }),
  renumber: unchanged,
  details: ({ marks, from, until }, names) => [
    marks && "marks its rows",
    from && `from ${describeExpr(from, names)}`,
    until && `until ${describeExpr(until, names)}`,
  ],
  stateText: () => "the rows that have yet to enter or leave",
} satisfies UnaryDefinition<ClockFilter>;

function renumberTime<Node extends Window | Session | TimeCheck>(node: Node, place: Renumber): Node {
  return { ...node, time: place(node.time) };
}
