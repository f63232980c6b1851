import { UserError } from "../../errors.ts";
import type { Expr } from "../../types/expression.ts";
import { char, notNull } from "../../types/sql-type.ts";
import { define, LONG, literalValue, optional, SOME_DOUBLE, SOME_INT } from "./define.ts";

const MULTIPLIER = 0x5deece66dn;

/** The generator that `java.util.Random` specifies, so that a seed gives Flink's numbers. */
class SeededRandom {
  private state: bigint;

  constructor(seed: bigint) {
    this.state = BigInt.asUintN(48, seed ^ MULTIPLIER);
  }

  fraction(): number {
    return (this.bits(26) * 2 ** 27 + this.bits(27)) / 2 ** 53;
  }

  below(bound: number): number {
    if ((bound & (bound - 1)) === 0) return Math.floor(this.bits(31) / (2 ** 31 / bound));
    for (;;) {
      const drawn = this.bits(31);
      if (drawn - (drawn % bound) + bound <= 2 ** 31) return drawn % bound;
    }
  }

  private bits(count: number): number {
    this.state = BigInt.asUintN(48, this.state * MULTIPLIER + 11n);
    return Number(this.state >> BigInt(48 - count));
  }
}

/** A literal seed starts one sequence for all rows. Any other starts a sequence for each row. */
function generatorFor(seed: Expr | undefined): (seed: bigint) => SeededRandom {
  const fixed = literalValue(seed);
  const shared = typeof fixed === "bigint" ? new SeededRandom(fixed) : undefined;
  return (value) => shared ?? new SeededRandom(value);
}

function checkedBound(bound: bigint): number {
  if (bound > 0n && bound < 2n ** 31n) return Number(bound);
  throw new UserError(`The bound of RAND_INTEGER must be a positive INT, but it is ${bound}.`);
}

export const RANDOM = [
  define({
    name: "RAND",
    usage: "RAND([seed])",
    summary: "A random DOUBLE from 0 up to, but not including, 1.",
    takes: [optional(LONG)],
    returns: SOME_DOUBLE,
    volatility: "random",
    compile({ args }, context) {
      const generator = generatorFor(args[0]);
      return (seed) => (seed === undefined ? context.random() : generator(seed).fraction());
    },
  }),
  define({
    name: "RAND_INTEGER",
    usage: "RAND_INTEGER([seed, ]bound)",
    summary: "A random INT from 0 up to, but not including, the bound.",
    takes: [LONG, optional(LONG)],
    returns: SOME_INT,
    volatility: "random",
    canFail: true,
    compile({ args }, context) {
      const generator = generatorFor(args[0]);
      return (first, bound) =>
        bound === undefined
          ? Math.floor(context.random() * checkedBound(first))
          : generator(first).below(checkedBound(bound));
    },
  }),
  define({
    name: "UUID",
    usage: "UUID()",
    summary: "A random version 4 UUID.",
    takes: [],
    returns: notNull(char(36)),
    volatility: "random",
    inKernel: true,
  }),
];
