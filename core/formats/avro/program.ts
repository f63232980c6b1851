/** What the kernel does for each of a schema's values. The layout is in `assembly/avro/steps.ts`. */
import type { AvroType } from "./schema.ts";

export const Op = {
  /** Any `int` or `long`, as it is. */
  Long: 0,
  /** One that is converted as the step's `counting` says. */
  Integer: 1,
  Double: 2,
  Float: 3,
  Boolean: 4,
  Decimal: 5,
  /** Its scale precedes it. */
  ScaledDecimal: 6,
  IntegerAsDecimal: 7,
  IntegerAsFloating: 8,
  /** A string that spells a number or a time. */
  Text: 9,
  /** Bytes that must be UTF-8. */
  String: 10,
  Bytes: 11,
  /** Its children are Literals. */
  Enum: 12,
  Array: 13,
  /** Its children are the key and the value. */
  Map: 14,
  Record: 15,
  /** A NULL that takes no bytes. */
  Null: 16,
  Union: 17,
  /** Goes back to the start of the record, for a member that was passed over. */
  Rewind: 18,
  Literal: 19,
  /** Leaves the record to the slow path. */
  Decline: 20,
} as const;

/** A count is divided, rounding down, and then multiplied. The bounds apply to Avro's count, or to the quotient in writing. */
export interface Counting {
  readonly least: bigint;
  readonly most: bigint;
  readonly divisor: bigint;
  readonly factor: bigint;
}

export interface Step {
  readonly op: (typeof Op)[keyof typeof Op];
  /** The field's place among those of its row. A value that has none is passed over. */
  readonly slot?: number;
  /** The branches of a union with null that hold the value, and NULL. */
  readonly valueBranch?: number;
  readonly nullBranch?: number;
  /** Of a value that is written. */
  readonly physical?: number;
  /** Of a `fixed`. */
  readonly size?: number;
  /** Of a decimal that is read. */
  readonly scale?: number;
  readonly counting?: Counting;
  /** Steps may share this array, also with their own descendants. */
  readonly children?: readonly Step[];
  readonly literal?: Uint8Array;
}

export const DECLINE: Step = { op: Op.Decline };
/** The first branch whose number takes more than a byte. */
export const FIRST_WIDE_BRANCH = 64;

const NONE = -1;
const STEP_BYTES = 64;
const [LEAST_LONG, MOST_LONG] = [-(2n ** 63n), 2n ** 63n - 1n];
const FIXED_SIZES = { boolean: 1, float: 4, double: 8 };

/** The step for a union, given those of its branches. */
export function unionStep(branches: readonly AvroType[], steps: readonly Step[]): Step {
  const nullBranch = branches.findIndex(({ kind }) => kind === "null");
  if (nullBranch < 0 || branches.length !== 2) return { op: Op.Union, children: steps };
  const takesNull = steps[nullBranch].op === Op.Null;
  return { ...steps[1 - nullBranch], valueBranch: 1 - nullBranch, nullBranch: takesNull ? nullBranch : undefined };
}

export function enumStep(symbols: readonly string[]): Step {
  return { op: Op.Enum, children: symbols.map((symbol) => ({ op: Op.Literal, literal: Buffer.from(symbol) })) };
}

/** By the record's type, since a schema may name one many times, and inside itself. */
const skippedMembers = new WeakMap<AvroType, Step[]>();

export function skipStep(type: AvroType): Step {
  switch (type.kind) {
    case "null":
      return { op: Op.Null };
    case "int":
    case "long":
    case "enum":
      return { op: Op.Long };
    case "string":
    case "bytes":
      return { op: Op.Bytes };
    case "array":
      return { op: Op.Array, children: [skipStep(type.item)] };
    case "map":
      return { op: Op.Map, children: [{ op: Op.Bytes }, skipStep(type.item)] };
    case "union":
      return unionStep(type.branches, type.branches.map(skipStep));
    case "record": {
      const isKnown = skippedMembers.has(type);
      const children = skippedMembers.getOrInsert(type, []);
      for (const field of isKnown ? [] : type.fields) children.push(skipStep(field.type));
      return { op: Op.Record, children };
    }
    default:
      return { op: Op.Bytes, size: type.kind === "fixed" ? type.size : FIXED_SIZES[type.kind] };
  }
}

/** The root comes first, and the literals last. The program may lie at any address. Each step ends with its `extras`. */
export function programOf(root: Step, extras: (step: Step) => readonly bigint[] = () => []): Uint8Array {
  const stepBytes = STEP_BYTES + 8 * extras(root).length;
  const steps = [root];
  const places = new Map<readonly Step[], number>();
  for (const { children } of steps) {
    if (!children || places.has(children)) continue;
    places.set(children, steps.length * stepBytes);
    for (const child of children) steps.push(child);
  }
  const program = Buffer.concat([
    Buffer.alloc(steps.length * stepBytes),
    ...steps.flatMap(({ literal }) => literal ?? []),
  ]);
  let nextLiteral = steps.length * stepBytes;
  for (const [index, step] of steps.entries()) {
    const { op, slot = NONE, physical = 0, literal, size = literal?.length ?? NONE, children = [], scale = 0 } = step;
    const { least = 0n, most = 0n, divisor = 1n, factor = BigInt(scale) } = step.counting ?? {};
    const tags = [step.valueBranch, step.nullBranch].map((branch) => (branch === undefined ? NONE : 2 * branch));
    let at = index * stepBytes;
    const childrenAt = (places.get(children) ?? nextLiteral) - at;
    nextLiteral += literal?.length ?? 0;
    for (const word of [op, slot, ...tags, physical, Math.min(size, 2 ** 31 - 1), childrenAt, children.length]) {
      at = program.writeInt32LE(word, at);
    }
    for (const long of [least, most, divisor, factor]) {
      at = program.writeBigInt64LE(long < LEAST_LONG ? LEAST_LONG : long > MOST_LONG ? MOST_LONG : long, at);
    }
    for (const long of extras(step)) at = program.writeBigInt64LE(BigInt.asIntN(64, long), at);
  }
  return program;
}
