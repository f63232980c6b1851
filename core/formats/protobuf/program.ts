/** What the kernel does for each of a message's fields. The layout is in `assembly/protobuf/steps.ts`. */
import { Op, programOf, type Step } from "../avro/program.ts";
import type { ProtoField, ProtoMessage, ProtoType } from "./schema.ts";
import { integerRange } from "./wire.ts";

/** How a datum gives a count. */
export const Encoding = {
  Int64: 0,
  Int32: 1,
  Uint32: 2,
  Uint64: 3,
  Sint32: 4,
  Sint64: 5,
  /** Well-known messages. */
  Timestamp: 6,
  Date: 7,
  TimeOfDay: 8,
  /** A Record with no datum of its own, whose members lie in the message around it. */
  Oneof: 9,
} as const;

/** What it means that a message lacks a field, and so what a writer leaves out. */
export const Absence = {
  Null: 0,
  Preset: 1,
  /** A reader leaves it to the slow path, and a writer leaves nothing out. */
  Decline: 2,
  /** A writer leaves out both. */
  NullOrZero: 3,
} as const;

/** A Union is a message that wraps its one child. An Array's child is its element, and a Map's the Record of an entry. */
export interface ProtoStep extends Step {
  readonly children?: readonly ProtoStep[];
  readonly tag?: number;
  readonly encoding?: (typeof Encoding)[keyof typeof Encoding];
  readonly absence?: (typeof Absence)[keyof typeof Absence];
  readonly oneof?: bigint;
  readonly order?: number;
  readonly preset?: bigint;
}

export function protoProgram(children: readonly ProtoStep[]): Uint8Array {
  return programOf({ op: Op.Record, children }, (step: ProtoStep) => {
    const { tag = 0, encoding = 0, absence = 0, oneof = 0n, order = 0, preset = 0n } = step;
    return [...[tag, encoding, absence].map(BigInt), oneof, BigInt(order), preset, 0n, 0n];
  });
}

export function encodingOf(type: ProtoType): ProtoStep["encoding"] {
  if (type.kind === "message") {
    return { timestamp: Encoding.Timestamp, date: Encoding.Date, time: Encoding.TimeOfDay, decimal: undefined }[
      type.standsFor ?? "decimal"
    ];
  }
  const { bits, isSigned } = integerRange(type);
  if (type.kind.startsWith("sint")) return bits === 64 ? Encoding.Sint64 : Encoding.Sint32;
  if (isSigned) return bits === 64 ? Encoding.Int64 : Encoding.Int32;
  return bits === 64 ? Encoding.Uint64 : Encoding.Uint32;
}

export function symbolsStep(numbers: ReadonlyMap<string, number>): ProtoStep {
  const children = Array.from(numbers, ([symbol, number]) => ({
    op: Op.Literal,
    literal: Buffer.from(symbol),
    preset: BigInt(number),
  }));
  return { op: Op.Enum, children };
}

/** Oneofs past the 64th share a bit with another, which only sends more messages down the slow path. */
export function oneofBit({ fields }: ProtoMessage, { oneof }: ProtoField): bigint {
  if (oneof === undefined) return 0n;
  return 1n << BigInt([...new Set(fields.map((field) => field.oneof))].indexOf(oneof) % 64);
}
