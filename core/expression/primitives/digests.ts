/** The digests that the kernel computes, with the constants that RFC 1321 and FIPS 180-4 define for them. */
import { literalValue } from "../../functions/library/define.ts";
import type { Primitive, PrimitiveRules } from "./primitive.ts";

/** The numbers are the kernel's, in `assembly/text/digests.ts`. */
const Algorithm = { Md5: 0, Sha1: 1, Sha256: 2 } as const;
const STATE_WORDS = 8;

const FIRST_STATE = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0];
const SHA224_STATE = [0xc1059ed8, 0x367cd507, 0x3070dd17, 0xf70e5939, 0xffc00b31, 0x68581511, 0x64f98fa7, 0xbefa4fa4];

const fractionBits = (value: number): number => (value % 1) * 2 ** 32;

function firstPrimes(count: number): number[] {
  const primes: number[] = [];
  for (let next = 2; primes.length < count; next++) if (primes.every((prime) => next % prime !== 0)) primes.push(next);
  return primes;
}

function digest(algorithm: number, bits: number, state: readonly number[], rounds: readonly number[]): Primitive {
  const constants = new Uint32Array(STATE_WORDS + rounds.length);
  constants.set(state);
  constants.set(rounds, STATE_WORDS);
  return (kernel, live, text) => kernel.wasm.digestTexts(live, text, algorithm, kernel.put(constants), bits / 32);
}

function sha2(bits: 224 | 256): Primitive {
  const primes = firstPrimes(64);
  const state = bits === 224 ? SHA224_STATE : primes.slice(0, STATE_WORDS).map(Math.sqrt).map(fractionBits);
  return digest(Algorithm.Sha256, bits, state, primes.map(Math.cbrt).map(fractionBits));
}

export const DIGEST_RULES: PrimitiveRules = {
  MD5: () =>
    digest(
      Algorithm.Md5,
      128,
      FIRST_STATE,
      Array.from({ length: 64 }, (_, round) => fractionBits(Math.abs(Math.sin(round + 1)))),
    ),
  SHA1: () =>
    digest(
      Algorithm.Sha1,
      160,
      FIRST_STATE,
      [2, 3, 5, 10].map((square) => Math.sqrt(square) * 2 ** 30),
    ),
  SHA224: () => sha2(224),
  SHA256: () => sha2(256),
  SHA2({ args }) {
    const bits = literalValue(args[1]);
    return bits === 224 || bits === 256 ? sha2(bits) : undefined;
  },
};
