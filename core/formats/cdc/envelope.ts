/** What the envelope of a JSON change means, and the kernel's reader of it. The layout is in `assembly/formats/envelope-layout.ts`. */
import { defineRow, type KernelField, kernelField } from "../../kernel/fields.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { NULL_TYPE, rowOf } from "../../types/sql-type.ts";
import { isInArray } from "../json/records.ts";
import type { JsonNode } from "../json/tree.ts";
import { memberOf, textOf } from "../json/values.ts";
import type { RecordParser } from "../rows/records.ts";

export const Style = { TwoRows: 0, OneRow: 1, RowList: 2 } as const;
export const Action = { Pass: 0, Skip: 1, Insert: 2, Update: 3, Delete: 4 } as const;
export type Action = (typeof Action)[keyof typeof Action];

/** The names that lead to a member from the message. */
export type Path = readonly string[];

/** A rule remembers this many words, such as the names of tables. */
const MAX_WORDS = 512;

/** Decides by one member's word what a message is, or leaves that to the next rule. */
export class Rule {
  /** Those that the slow path has met. The kernel knows no others. */
  readonly words = new Map<string, Action>();

  /** A member that is missing has the empty word. `decide` gives undefined for one that is an error. */
  constructor(
    readonly path: Path,
    private readonly decide: (word: string) => Action | undefined,
  ) {}

  actionOf(message: JsonNode): Action | undefined {
    const word = textOf(this.path.reduce<JsonNode | undefined>(memberOf, message)) ?? "";
    const action = this.decide(word);
    // The kernel compares a word as it is written.
    if (action !== undefined && this.words.size < MAX_WORDS && !word.includes("\\")) this.words.set(word, action);
    return action;
  }
}

/** That of the first rule that decides. */
export function actionOf(rules: readonly Rule[], message: JsonNode): Action | undefined {
  return rules.reduce<Action | undefined>(
    (action, rule) => (action === Action.Pass ? rule.actionOf(message) : action),
    Action.Pass,
  );
}

export interface Envelope {
  readonly style: (typeof Style)[keyof typeof Style];
  readonly old: Path;
  readonly new: Path;
  /** A whole old row with fewer members is declined. If it is 0, an update may have no old row. */
  readonly leastOldMembers: number;
  /** The last one always decides. */
  readonly rules: readonly Rule[];
  /** For the table's last columns. */
  readonly metadata: readonly { readonly path: Path; readonly unitMs?: number }[];
  /** Objects whose members hardly vary, and which are passed faster if the kernel expects that. */
  readonly regular?: readonly Path[];
}

export function envelopeReader(envelope: Envelope): RecordParser["kernelReader"] {
  const { rules, metadata, regular = [] } = envelope;
  const paths = [envelope.old, envelope.new, ...[...rules, ...metadata].map(({ path }) => path)];
  const members = membersOf([...paths, ...regular.map((path) => [...path, ""])]);
  const knownWords = (): number => rules.reduce((sum, { words }) => sum + words.size, 0);
  return ({ kernel, root }) => {
    const row = defineRow(kernel, members);
    const memberAt = (path: Path): Address => addressOf(kernel, row, members, path);
    const putInts = (ints: readonly number[]): Address => kernel.put(Int32Array.from(ints));
    const define = (): Address =>
      putInts([
        envelope.style,
        row,
        memberAt(envelope.old),
        memberAt(envelope.new),
        envelope.leastOldMembers,
        putInts(
          rules.flatMap(({ path, words }) => [
            memberAt(path),
            defineRow(kernel, [...words.keys()].map(leaf)),
            putInts([...words.values()]),
          ]),
        ),
        rules.length,
        putInts(metadata.flatMap(({ path, unitMs = 0 }) => [memberAt(path), unitMs])),
        metadata.length,
      ]);
    let [defined, definedWords] = [define(), knownWords()];
    return (address, maxRows, context) => {
      const inArray = isInArray(context);
      if (inArray === undefined) return address;
      if (definedWords !== knownWords()) [defined, definedWords] = [define(), knownWords()];
      return kernel.wasm.decodeChanges(root, defined, address, maxRows, inArray);
    };
  };
}

interface Member extends KernelField {
  readonly name: string;
  readonly children: readonly Member[];
}

function leaf(name: string): KernelField {
  return kernelField({ name, type: NULL_TYPE });
}

/** The tree that these paths make. */
function membersOf(paths: readonly Path[]): Member[] {
  return Array.from(
    Map.groupBy(paths, ([name]) => name),
    ([name, own]) => {
      const children = membersOf(own.flatMap(([, ...rest]) => (rest.length > 0 ? [rest] : [])));
      return { ...leaf(name), name, children, type: children.length > 0 ? rowOf([]) : NULL_TYPE };
    },
  );
}

function addressOf(kernel: Kernel, row: Address, members: readonly Member[], [name, ...rest]: Path): Address {
  const index = members.findIndex((member) => member.name === name);
  const address = kernel.wasm.childAt(row, index);
  return rest.length === 0 ? address : addressOf(kernel, address, members[index].children, rest);
}
