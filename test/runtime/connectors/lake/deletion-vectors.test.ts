import { expect, test } from "bun:test";
import fc from "fast-check";
import { decodeVector, encodeVector } from "../../../../runtime/connectors/lake/files/deletion-vectors.ts";
import { addRow, emptyMask, hasRow } from "../../../../runtime/connectors/lake/files/masks.ts";
import { decodeRoaring } from "../../../../runtime/connectors/lake/files/roaring.ts";

const ROWS = 200_001;

test("a vector of either kind gives back its rows, however dense they are", () => {
  const run = fc.record({ start: fc.nat(ROWS - 1), length: fc.nat(9000), step: fc.integer({ min: 1, max: 40 }) });
  fc.assert(
    fc.property(fc.array(run, { maxLength: 4 }), fc.constantFrom("narrow", "wide"), (runs, kind) => {
      const [mask, decoded] = [emptyMask(ROWS), emptyMask(ROWS)];
      for (const { start, length, step } of runs) {
        for (let row = start; row < Math.min(ROWS, start + length * step); row += step) addRow(mask, row);
      }
      decodeVector(encodeVector(mask, kind), decoded, "v");
      expect(decoded).toEqual(mask);
    }),
    { seed: 1, numRuns: 30 },
  );
});

test("containers of runs are read", () => {
  // One container, whose runs are 5 to 7 and 9.
  const bytes = Buffer.from("3b300000 01 0000 0300 0200 0500 0200 0900 0000".replaceAll(" ", ""), "hex");
  const mask = emptyMask(16);
  expect(decodeRoaring(bytes, 0, mask)).toBe(bytes.length);
  expect([...Array(16).keys()].filter((row) => hasRow(mask, row))).toEqual([5, 6, 7, 9]);
});

test("a damaged vector is named", () => {
  const vector = encodeVector(Uint8Array.of(1), "wide");
  vector[vector.length - 5] ^= 1;
  for (const bytes of [vector, vector.subarray(0, 9)]) {
    expect(() => decodeVector(bytes, emptyMask(8), "index-1")).toThrow("in the file 'index-1' is damaged");
  }
});
