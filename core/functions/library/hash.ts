import { UserError } from "../../errors.ts";
import { msFromNanos, nanoOfSecond } from "../../types/calendar.ts";
import { char, isBinary, isInterval, isJsonShaped, notNull, type SqlType, varchar } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { ScalarFunction } from "../definition.ts";
import { accepting, BINARY, define, either, INTEGER, SOME_INT, TEXT } from "./define.ts";

type Algorithm = "md5" | "sha1" | "sha224" | "sha256" | "sha384" | "sha512";
type Atom = boolean | number | bigint | string;

const SHA2_ALGORITHMS: readonly Algorithm[] = ["sha224", "sha256", "sha384", "sha512"];

function digest<Name extends string>(name: Name, bits: number): ScalarFunction<Name> {
  const algorithm = name.toLowerCase() as Algorithm;
  const run = (value: string | Uint8Array): string => Bun.CryptoHasher.hash(algorithm, value, "hex");
  return define({
    name,
    usage: `${name}(s)`,
    summary: `The ${bits}-bit digest, in hexadecimal.`,
    takes: [either(TEXT, BINARY)],
    returns: notNull(char(bits / 4)),
    // The longer digests have words of 64 bits, of which a SIMD register holds too few to pay.
    ...(bits > 256 ? { run } : { inKernel: true }),
  });
}

function sha2Algorithm(bits: number): Algorithm {
  const algorithm = SHA2_ALGORITHMS.find((name) => name === `sha${bits}`);
  if (algorithm) return algorithm;
  throw new UserError(`The length of SHA2 is 224, 256, 384 or 512 bits, not ${bits}.`);
}

export function javaStringHash(text: string): number {
  let hash = 0;
  for (let index = 0; index < text.length; index++) hash = (Math.imul(hash, 31) + text.charCodeAt(index)) | 0;
  return hash;
}

const longHash = (value: bigint): number => Number(BigInt.asIntN(32, value ^ (value >> 32n)));

function decimalHash(unscaled: bigint, scale: number): number {
  const wordsHash = (rest: bigint): number =>
    rest === 0n ? 0 : (Math.imul(wordsHash(rest >> 32n), 31) + Number(rest & 0xffffffffn)) | 0;
  return (Math.imul(unscaled < 0n ? -wordsHash(-unscaled) : wordsHash(unscaled), 31) + scale) | 0;
}

function hashCode(value: Atom, type: SqlType): number {
  if (typeof value === "string") return Math.abs(javaStringHash(value)) | 0;
  if (typeof value === "boolean") return value ? 1231 : 1237;
  if (typeof value === "number") {
    if (type.kind === "FLOAT") return new Int32Array(Float32Array.of(value).buffer)[0];
    return type.kind === "DOUBLE" ? longHash(new BigInt64Array(Float64Array.of(value).buffer)[0]) : value;
  }
  if (type.kind === "DECIMAL") return decimalHash(value, type.scale);
  if (type.kind === "BIGINT") return longHash(value);
  return (Math.imul(longHash(BigInt(msFromNanos(value))), 31) + (nanoOfSecond(value) % 1e6)) | 0;
}

export const HASHES = [
  digest("MD5", 128),
  digest("SHA1", 160),
  ...([224, 256, 384, 512] as const).map((bits) => digest(`SHA${bits}`, bits)),
  define({
    name: "SHA2",
    usage: "SHA2(s, bits)",
    summary: "The SHA-2 digest of 224, 256, 384 or 512 bits, in hexadecimal.",
    takes: [either(TEXT, BINARY), { fit: INTEGER.fit, prepare: (bits: Value) => sha2Algorithm(Number(bits)) }],
    returns: notNull(varchar(128)),
    run: (value, algorithm) => Bun.CryptoHasher.hash(algorithm, value, "hex"),
  }),
  define({
    name: "HASH_CODE",
    usage: "HASH_CODE(x)",
    summary: "Java's hash code of a boolean, number or time; for a string, its absolute value.",
    takes: [accepting<Atom>((type) => !isJsonShaped(type) && !isBinary(type) && !isInterval(type))],
    returns: SOME_INT,
    compile:
      ({ args }) =>
      (value) =>
        hashCode(value, args[0].type),
  }),
];
