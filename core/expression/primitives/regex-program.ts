/** Turns RE2's compiled program into the kernel's, whose layout is in `assembly/regex/matcher.ts`. */
import {
  foldsCase,
  type Instruction,
  isCharacter,
  isChoice,
  Place,
  Re2,
  type Regex,
} from "../../functions/library/regex.ts";

const Operation = { Character: 0, Choice: 1, Repeat: 2, Capture: 3, Assertion: 4, Match: 5, Fail: 6 } as const;
const SET_BYTES = 16;
/** Of the header, and of each instruction. */
const RECORD_BYTES = 32;
/** A larger program takes too long to copy for each batch. */
const MOST_INSTRUCTIONS = 2000;
const ASCII = 128;
/** The long s and the Kelvin sign are the only characters that fold to ASCII. */
const FOLDED_TO_ASCII = [0x17f, 0x212a];

function addToSet(set: Uint8Array, instruction?: Instruction): void {
  for (let code = 0; code < ASCII; code++) if (instruction?.matchRune(code) ?? true) set[code & 15] |= 1 << (code >> 4);
}

/** Pairs of a first and a last code point. */
function rangesOf(instruction: Instruction): number[] {
  const { runes } = instruction;
  if (runes.length !== 1) return [...runes];
  const codes = foldsCase(instruction) ? FOLDED_TO_ASCII.filter((code) => instruction.matchRune(code)) : [runes[0]];
  return codes.flatMap((code) => [code, code]);
}

/** Adds the characters that a match can start with, anywhere but at the start of the text. */
function addFirstCharacters(set: Uint8Array, instructions: readonly Instruction[], start: number): void {
  const reached = new Set([start]);
  for (const index of reached) {
    const instruction = instructions[index];
    const { op, out, arg } = instruction;
    if (op === Re2.Match) addToSet(set);
    else if (isCharacter(instruction)) addToSet(set, instruction);
    else if (isChoice(instruction)) reached.add(out).add(arg);
    else if (op !== Re2.Fail && !(op === Re2.Assertion && arg & Place.TextStart)) reached.add(out);
  }
}

/** It captures one group, or none for 0. Undefined if the expression needs what the kernel lacks. */
export function regexProgram({ instructions, start }: Regex, group: number): Uint8Array | undefined {
  const isLacking = (one: Instruction): boolean =>
    one.op >= Re2.Lookbehind || (foldsCase(one) && one.runes[0] >= ASCII);
  if (instructions.length > MOST_INSTRUCTIONS || instructions.some(isLacking)) return undefined;
  const isIdle = ({ op, arg }: Instruction): boolean =>
    op === Re2.Nothing || (op === Re2.Capture && arg >> 1 !== group);
  const follow = (index: number): number => (isIdle(instructions[index]) ? follow(instructions[index].out) : index);
  const offsetOf = (index: number): number => RECORD_BYTES * (1 + follow(index));

  const records = new Uint8Array(RECORD_BYTES * (1 + instructions.length));
  const setWords = (record: number, words: readonly number[]): void =>
    new Int32Array(records.buffer, RECORD_BYTES * record + SET_BYTES).set(words);
  const ranges: number[] = [];
  const rangesEnd = (): number => records.length + Int32Array.BYTES_PER_ELEMENT * ranges.length;
  let choices = 0;
  const wordsOf = (instruction: Instruction, index: number): number[] => {
    const { op, out, arg } = instruction;
    if (op === Re2.Match || op === Re2.Fail) return [op === Re2.Match ? Operation.Match : Operation.Fail];
    if (isChoice(instruction)) {
      const body = instructions[follow(out)];
      const repeats = isCharacter(body) && follow(body.out) === index;
      return [repeats ? Operation.Repeat : Operation.Choice, offsetOf(out), offsetOf(arg), choices++];
    }
    if (op === Re2.Assertion) return [Operation.Assertion, offsetOf(out), arg];
    if (!isCharacter(instruction)) return [Operation.Capture, offsetOf(out), arg & 1];
    addToSet(records.subarray(RECORD_BYTES * (1 + index)), instruction);
    const first = rangesEnd();
    ranges.push(...rangesOf(instruction));
    return [Operation.Character, offsetOf(out), first, rangesEnd()];
  };
  for (const [index, instruction] of instructions.entries()) setWords(1 + index, wordsOf(instruction, index));
  addFirstCharacters(records, instructions, start);
  setWords(0, [offsetOf(start), choices]);
  return Buffer.concat([records, new Uint8Array(Int32Array.from(ranges).buffer)]);
}
