/** From a column's `fields.<name>.*` options to what fills it. */
import type { Column } from "../../../core/batch/batch.ts";
import { timestampColumn } from "../../../core/batch/times.ts";
import { buildColumn, constantColumn, valuesOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import type { OptionReader } from "../../../core/option-reader.ts";
import { floorMod } from "../../../core/types/calendar.ts";
import { powerOfTen } from "../../../core/types/decimal.ts";
import {
  BIGINT,
  INT,
  isBinary,
  isFloating,
  isInteger,
  isNested,
  isNumeric,
  isString,
  MAX_LENGTH,
  type SqlType,
  type TypeOf,
  typeName,
  withNullable,
} from "../../../core/types/sql-type.ts";
import { INTEGER_BITS, truncateTime, tryParseValue } from "../../../core/types/text.ts";
import type { TimeZone } from "../../../core/types/time-zone.ts";
import { compareValues, type Value } from "../../../core/types/value.ts";
import { MS_PER_DAY } from "../../../core/units.ts";
import { durationOption } from "../connector/options.ts";
import { Dice } from "./dice.ts";
import { floatingColumn, integerSequence, randomBytes, randomIntegers, withNulls } from "./random-columns.ts";

/** The rows to generate, and when. */
export interface Draw {
  readonly tableName: string;
  readonly firstRow: number;
  readonly length: number;
  readonly nowMs: number;
  readonly zone: TimeZone;
}

export interface Generator {
  /** A sequence ends; random values do not. */
  readonly rowCount: number;
  /** About the most that one value takes. */
  readonly valueBytes: number;
  column(draw: Draw): Column;
}

const DEFAULT_TEXT_LENGTH = 100;
const DEFAULT_ELEMENTS = 3;
const MAX_VALUE_BYTES = 16 << 20;
const FIXED_BYTES = 16;
const MAX_FLOAT = 3.4028234663852886e38;
const MAX_INTERVAL_MONTHS = 120_000n;

/** `options` are those under the column's name. */
export function generatorOf(type: SqlType, options: OptionReader): Generator {
  const isSequence = options.choice("kind", ["random", "sequence"]) === "sequence";
  return isSequence ? sequence(type, options) : random(type, options);
}

function sequence(type: SqlType, options: OptionReader): Generator {
  if (!(isNumeric(type) || isString(type) || isBinary(type))) {
    throw new UserError(`The option '${options.fullName("kind")}' cannot be 'sequence' for ${typeName(type)}.`);
  }
  const step = type.kind === "DECIMAL" ? powerOfTen(type.scale) : 1n;
  const [least, most] = integerRange(isInteger(type) || type.kind === "DECIMAL" ? type : BIGINT);
  const [start, end] = ["start", "end"].map((name) => {
    options.required(name);
    return wholeOption(options, name, least / step, most / step) ?? 0n;
  });
  if (start > end) throw outOfOrder(options, "start", "end");
  return {
    rowCount: Number(end - start + 1n),
    valueBytes: FIXED_BYTES,
    column({ firstRow, length }) {
      const first = start + BigInt(firstRow);
      if (isString(type)) return buildColumn(type, length, (row) => String(first + BigInt(row)));
      if (!isFloating(type) && !isBinary(type)) return integerSequence(type, length, first * step, step);
      const base = Number(first);
      if (isFloating(type)) return floatingColumn(type, length, (row) => base + row);
      const { values } = integerSequence(BIGINT, length, first, 1n);
      Buffer.from(values.buffer).swap64();
      return { type, length, validity: null, values, offsets: new Int32Array(length + 1).map((_, row) => row * 8) };
    },
  };
}

interface RandomValues {
  readonly valueBytes: number;
  column(draw: Draw, dice: Dice): Column;
}

function random(type: SqlType, options: OptionReader): Generator {
  const nullRate =
    options.parsed("null-rate", type.nullable ? "from 0 to 1" : "0 for a NOT NULL column", (text) =>
      Number(text) >= 0 && Number(text) <= Number(type.nullable) ? Number(text) : undefined,
    ) ?? 0;
  let values: RandomValues;
  const choices = isString(type) ? options.text("values")?.split(";") : undefined;
  if (choices) values = randomChoice(type, choices);
  else if (isNested(type)) values = randomNested(type, options);
  else if (isString(type) || isBinary(type)) values = randomText(type, options);
  else values = { valueBytes: FIXED_BYTES, column: randomFixed(type, options) };
  if (values.valueBytes > MAX_VALUE_BYTES) {
    throw new UserError(
      `A generated value may take ${MAX_VALUE_BYTES >> 20} MB. Lower '${options.fullName("length")}'.`,
    );
  }
  return {
    rowCount: Infinity,
    valueBytes: values.valueBytes,
    column(draw) {
      const diceFor = (use: string): Dice => new Dice(`${draw.tableName} ${options.fullName(use)}`, draw.firstRow);
      return withNulls(values.column(draw, diceFor("value")), nullRate, diceFor("null"));
    },
  };
}

function randomChoice(type: SqlType, choices: readonly string[]): RandomValues {
  return {
    valueBytes: choices.reduce((most, choice) => Math.max(most, choice.length), 0),
    column: ({ length }, dice) =>
      buildColumn(type, length, (row) => choices[Math.floor(dice.at(row).share() * choices.length)]),
  };
}

function randomFixed(type: SqlType, options: OptionReader): RandomValues["column"] {
  switch (type.kind) {
    case "NULL":
      return ({ length }) => constantColumn(type, null, length);
    case "VARIANT":
      throw new UserError(
        "The connector 'datagen' cannot generate a VARIANT. Compute the column with CAST or PARSE_JSON.",
      );
    case "BOOLEAN":
      return ({ length }, dice) => randomIntegers(type, length, 0n, 1n, dice);
    case "DATE":
      return ({ length, nowMs, zone }) => constantColumn(type, Math.floor(zone.toLocalMs(nowMs) / MS_PER_DAY), length);
    case "TIME":
      return ({ length, nowMs, zone }) =>
        constantColumn(type, truncateTime(floorMod(zone.toLocalMs(nowMs), MS_PER_DAY), type.precision), length);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const maxPastMs = durationOption(options, "max-past") ?? 0;
      return ({ length, nowMs, zone }, dice) => {
        const times = new Float64Array(length);
        for (let row = 0; row < length; row++) {
          const instantMs = nowMs - Math.floor(dice.at(row).share() * maxPastMs);
          times[row] = truncateTime(type.kind === "TIMESTAMP" ? zone.toLocalMs(instantMs) : instantMs, type.precision);
        }
        return timestampColumn(type, times);
      };
    }
    case "FLOAT":
    case "DOUBLE": {
      const [least, most] = bounds(type, options, [0, type.kind === "FLOAT" ? MAX_FLOAT : Number.MAX_VALUE]);
      // Weighing the ends does not overflow, as their difference may.
      const between = (share: number): number => Math.min(most, Math.max(least, least * (1 - share) + most * share));
      return ({ length }, dice) => floatingColumn(type, length, (row) => between(dice.at(row).share()));
    }
    default: {
      const [least, most] = bounds(type, options, integerRange(type)).map(BigInt);
      return ({ length }, dice) => randomIntegers(type, length, least, most, dice);
    }
  }
}

function integerRange(type: SqlType): [bigint, bigint] {
  if (type.kind === "INTERVAL_YEAR_MONTH") return [0n, MAX_INTERVAL_MONTHS];
  if (isInteger(type)) {
    return [-(1n << BigInt(INTEGER_BITS[type.kind] - 1)), (1n << BigInt(INTEGER_BITS[type.kind] - 1)) - 1n];
  }
  const most = type.kind === "DECIMAL" ? powerOfTen(type.precision) - 1n : BigInt(Number.MAX_SAFE_INTEGER);
  return [-most, most];
}

/** The options `min` and `max`, as values of the type. An interval's are months or milliseconds. */
function bounds<T extends number | bigint>(type: SqlType, options: OptionReader, defaults: [T, T]): T[] {
  const written = isNumeric(type) ? withNullable(type, true) : type.kind === "INTERVAL_YEAR_MONTH" ? INT : BIGINT;
  const [least, most] = ["min", "max"].map((name, index) => {
    const given = options.parsed(name, `a finite ${typeName(written)}`, (text) => {
      const value = tryParseValue(text, written, "UTC");
      return Number.isFinite(Number(value)) ? (value as T) : undefined;
    });
    return given ?? defaults[index];
  });
  if (least > most) throw outOfOrder(options, "min", "max");
  return [least, most];
}

function randomText(type: TypeOf<"CHAR" | "VARCHAR" | "BINARY" | "VARBINARY">, options: OptionReader): RandomValues {
  const isFixed = type.kind === "CHAR" || type.kind === "BINARY";
  const given = wholeOption(options, "length", BigInt(isFixed ? type.length : 0), BigInt(type.length));
  const longest = Number(given ?? (type.length === MAX_LENGTH ? DEFAULT_TEXT_LENGTH : type.length));
  const varies = options.boolean("var-len");
  if (varies && isFixed) {
    throw new UserError(`The option '${options.fullName("var-len")}' is not for ${typeName(type)}.`);
  }
  const shortest = varies ? Math.min(1, longest) : longest;
  return { valueBytes: longest, column: ({ length }, dice) => randomBytes(type, length, shortest, longest, dice) };
}

function randomNested(type: TypeOf<"ARRAY" | "MULTISET" | "MAP" | "ROW">, options: OptionReader): RandomValues {
  const part = (name: string, partType: SqlType): Generator => random(partType, options.under(`${name}.`));
  let parts: Generator[];
  if (type.kind === "ROW") parts = type.fields.map((field) => part(field.name, field.type));
  else if (type.kind === "MAP") parts = [part("key", type.key), part("value", type.value)];
  else parts = [part("element", type.element)];
  const size = type.kind === "ROW" ? 1 : (options.integer("length", 0) ?? DEFAULT_ELEMENTS);
  return {
    valueBytes: size * parts.reduce((sum, { valueBytes }) => sum + valueBytes + 5, 0),
    column(draw) {
      const values = parts.map(({ column }) =>
        valuesOf(column({ ...draw, firstRow: draw.firstRow * size, length: draw.length * size })),
      );
      return buildColumn(type, draw.length, (row) => {
        if (type.kind === "ROW") return values.map((field) => field[row]);
        const [elements, mapped] = values.map((all) => all.slice(row * size, (row + 1) * size));
        return type.kind === "ARRAY" ? elements : distinctEntries(elements, mapped);
      });
    },
  };
}

/** Each key once: with its value, or else with how often it came. */
function distinctEntries(keys: readonly Value[], values: readonly Value[] | undefined): Value[][] {
  const entries: Value[][] = [];
  for (const index of [...keys.keys()].sort((a, b) => compareValues(keys[a], keys[b]))) {
    const last = entries.at(-1);
    if (!last || compareValues(last[0], keys[index]) !== 0) entries.push([keys[index], values ? values[index] : 1]);
    else if (!values) last[1] = Number(last[1]) + 1;
  }
  return entries;
}

function wholeOption(options: OptionReader, name: string, least: bigint, most: bigint): bigint | undefined {
  return options.parsed(name, `a whole number from ${least} to ${most}`, (text) =>
    /^\s*[+-]?\d+\s*$/.test(text) && BigInt(text) >= least && BigInt(text) <= most ? BigInt(text) : undefined,
  );
}

function outOfOrder(options: OptionReader, first: string, second: string): UserError {
  return new UserError(`The option '${options.fullName(first)}' must not be above '${options.fullName(second)}'.`);
}
