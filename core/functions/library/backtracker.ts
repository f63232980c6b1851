/**
 * Runs the regular expressions that need backtracking, under a bound on its steps. RE2 still parses and compiles them: each
 * construct that it lacks is written as a capturing group, and has a **role** that tells this matcher what the group means.
 */
import { checkPartCount } from "../../allowance.ts";
import { limit, pastLimit } from "../../limits.ts";
import { keepTime } from "../../patience.ts";
import { quoteText } from "../../types/text.ts";
import { foldsCase, type Instruction, isChoice, type Match, type Matcher, Place, Re2, type Regex } from "./regex.ts";

export type Role =
  | { readonly kind: "capture" | "atomic" }
  | { readonly kind: "ahead" | "behind"; readonly isNegated: boolean }
  /** The group holds one letter, by which RE2 tells whether case is ignored there. */
  | { readonly kind: "reference"; readonly group: number };

/** Beyond the limit, so that a plain search of a long text is never refused. */
const STEPS_PER_CHARACTER = 32;
const FAILED = -1;
const ANYWHERE = -1;

export class Backtracker implements Matcher {
  readonly groupCount: number;
  /** For each group that the user wrote, its number in RE2's program. */
  readonly #numbers: readonly number[];
  readonly #instructions: readonly Instruction[];
  /** Where each group starts and ends, then where it was last opened, then where each choice was last made. */
  readonly #registers: Int32Array;
  readonly #firstOpening: number;
  readonly #firstChoice: number;
  readonly #closings = new Map<number, number>();
  readonly #reaches = new Map<number, number>();
  /** Pairs: an instruction and a position to go back to, or a register's complement and its old value. */
  readonly #trail: number[] = [];
  #text = "";
  #stepsLeft = 0;

  /** There is a role for each group, the whole match first. */
  constructor(
    private readonly pattern: string,
    private readonly compiled: Regex,
    private readonly roles: readonly Role[],
  ) {
    this.#instructions = compiled.instructions;
    this.#numbers = [...roles.keys()].filter((group) => roles[group].kind === "capture");
    this.groupCount = this.#numbers.length - 1;
    this.#firstOpening = 2 * roles.length;
    this.#firstChoice = 3 * roles.length;
    this.#registers = new Int32Array(this.#firstChoice + this.#instructions.length).fill(FAILED);
  }

  test(text: string): boolean {
    return this.matches(text, 0, 1).length > 0;
  }

  matches(text: string, group = 0, most = Infinity): Match[] {
    const found: Match[] = [];
    this.#unwind(0);
    this.#text = text;
    const steps = limit("regex-steps") + STEPS_PER_CHARACTER * text.length;
    this.#stepsLeft = steps;
    for (let index = 0; index <= text.length && found.length < most; ) {
      const end = this.#run(this.compiled.start, index, Infinity, ANYWHERE);
      if (end !== FAILED) {
        checkPartCount(found.length);
        const whole = text.slice(index, end);
        found.push({ index, 0: whole, [group]: group === 0 ? whole : this.#captured(this.#numbers[group]) });
        this.#unwind(0);
      }
      index = end > index ? end : index + widthOf(text.codePointAt(index) ?? 0);
    }
    keepTime(steps - this.#stepsLeft);
    return found;
  }

  /** Where the match ends that reaches the instruction `last`, or the program's end. It must end at `goal`, if there is one. */
  #run(first: number, start: number, last: number, goal: number): number {
    const [instructions, registers, trail, text] = [this.#instructions, this.#registers, this.#trail, this.#text];
    const base = trail.length;
    let index = first;
    let position = start;
    for (;;) {
      if (--this.#stepsLeft < 0) this.#giveUp();
      const instruction = instructions[index];
      const { op, arg } = instruction;
      let next = instruction.out;
      if (index === last || op === Re2.Match) {
        if (goal === ANYWHERE || position === goal) return position;
        position = FAILED;
      } else if (op > Re2.Nothing) {
        const code = text.codePointAt(position);
        position = code !== undefined && instruction.matchRune(code) ? position + widthOf(code) : FAILED;
      } else if (isChoice(instruction)) {
        // A loop that came round without reading anything would never end.
        if (registers[this.#firstChoice + index] === position) position = FAILED;
        else {
          this.#set(this.#firstChoice + index, position);
          trail.push(arg, position);
        }
      } else if (op === Re2.Capture) {
        const role = this.roles[arg >> 1];
        if (role.kind === "capture") this.#capture(arg, position);
        else {
          position = this.#pass(role, index, position);
          next = instructions[this.#closingOf(index)].out;
        }
      } else if (op === Re2.Fail || (op === Re2.Assertion && (arg & ~placeOf(text, position)) !== 0)) position = FAILED;
      while (position === FAILED) {
        if (trail.length === base) return FAILED;
        const value = trail.pop() as number;
        next = trail.pop() as number;
        if (next < 0) registers[~next] = value;
        else position = value;
      }
      index = next;
    }
  }

  /** The position after a group that is no plain capture. No later failure goes back into it. */
  #pass(role: Role, opening: number, position: number): number {
    const body = this.#instructions[opening].out;
    if (role.kind === "reference") return this.#repeat(role.group, position, foldsCase(this.#instructions[body]));
    const [base, closing] = [this.#trail.length, this.#closingOf(opening)];
    const goal = role.kind === "behind" ? position : ANYWHERE;
    const earliest = role.kind === "behind" ? Math.max(0, position - this.#reachOf(body, closing)) : position;
    let end = FAILED;
    for (let start = position; start >= earliest && end === FAILED; start--) {
      if (widthOf(this.#text.codePointAt(start - 1) ?? 0) === 1) end = this.#run(body, start, closing, goal);
    }
    if (!("isNegated" in role)) return this.#commit(base, end);
    if (!role.isNegated) return this.#commit(base, end === FAILED ? FAILED : position);
    this.#unwind(base);
    return end === FAILED ? position : FAILED;
  }

  #repeat(group: number, position: number, ignoresCase: boolean): number {
    const wanted = group <= this.groupCount ? this.#captured(this.#numbers[group]) : undefined;
    if (wanted === undefined) return FAILED;
    this.#stepsLeft -= wanted.length >> 4;
    const here = this.#text.slice(position, position + wanted.length);
    const isSame = here === wanted || (ignoresCase && here.toLowerCase() === wanted.toLowerCase());
    return isSame ? position + wanted.length : FAILED;
  }

  /** A group keeps its last text until it closes again, as a reference inside it may ask for that. */
  #capture(slot: number, position: number): void {
    const opening = this.#firstOpening + (slot >> 1);
    if (slot % 2 === 0) this.#set(opening, position);
    else {
      this.#set(slot - 1, this.#registers[opening]);
      this.#set(slot, position);
    }
  }

  #captured(group: number): string | undefined {
    const start = this.#registers[2 * group];
    return start === FAILED ? undefined : this.#text.slice(start, this.#registers[2 * group + 1]);
  }

  #set(register: number, value: number): void {
    this.#trail.push(~register, this.#registers[register]);
    this.#registers[register] = value;
  }

  #unwind(base: number): void {
    const trail = this.#trail;
    for (let at = trail.length - 2; at >= base; at -= 2) if (trail[at] < 0) this.#registers[~trail[at]] = trail[at + 1];
    trail.length = base;
  }

  /** Forgets the choices since `base`, and keeps what was captured. */
  #commit(base: number, position: number): number {
    const captured = this.#registers.slice(0, this.#firstOpening);
    this.#unwind(base);
    for (const [register, value] of captured.entries())
      if (value !== this.#registers[register]) this.#set(register, value);
    return position;
  }

  /** A counted repeat has a copy of a group for each round, so the end is found by walking from the start. */
  #closingOf(opening: number): number {
    return this.#closings.getOrInsertComputed(opening, () => {
      const slot = this.#instructions[opening].arg + 1;
      const isClosing = ({ op, arg }: Instruction): boolean => op === Re2.Capture && arg === slot;
      return this.#reachable(opening, isClosing).find((index) => isClosing(this.#instructions[index])) as number;
    });
  }

  /** No match of a lookbehind is longer than this. Any choice with a way back to itself is a loop, which has no bound. */
  #reachOf(body: number, closing: number): number {
    return this.#reaches.getOrInsertComputed(closing, () => {
      const isClosing = (instruction: Instruction): boolean => instruction === this.#instructions[closing];
      const inside = this.#reachable(body, isClosing);
      const loops = inside.some((index) => {
        const instruction = this.#instructions[index];
        if (instruction.op === Re2.Capture) return this.roles[instruction.arg >> 1].kind === "reference";
        const ways = isChoice(instruction) ? [instruction.out, instruction.arg] : [];
        return ways.some((way) => this.#reachable(way, isClosing).includes(index));
      });
      return loops ? Infinity : 2 * inside.length;
    });
  }

  #reachable(first: number, isLast: (instruction: Instruction) => boolean): number[] {
    const reached = new Set([first]);
    for (const index of reached) {
      const instruction = this.#instructions[index];
      if (isLast(instruction) || instruction.op === Re2.Fail) continue;
      reached.add(instruction.out);
      if (isChoice(instruction)) reached.add(instruction.arg);
    }
    this.#stepsLeft -= reached.size;
    return [...reached];
  }

  #giveUp(): never {
    const subject = `The regular expression ${quoteText(this.pattern)}, on the text ${quoteText(this.#text)},`;
    throw pastLimit("regex-steps", `${subject} takes too many steps`);
  }
}

function widthOf(code: number): number {
  return code > 0xffff ? 2 : 1;
}

function placeOf(text: string, position: number): number {
  const [before, after] = [text[position - 1], text[position]];
  const starts = before === undefined ? Place.TextStart | Place.LineStart : before === "\n" ? Place.LineStart : 0;
  const ends = after === undefined ? Place.TextEnd | Place.LineEnd : after === "\n" ? Place.LineEnd : 0;
  return starts | ends | (/\w/.test(before ?? "") === /\w/.test(after ?? "") ? Place.NoWordEdge : Place.WordEdge);
}
