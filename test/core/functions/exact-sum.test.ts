import { expect, test } from "bun:test";
import fc from "fast-check";
import { ExactSum } from "../../../core/functions/aggregates/exact-sum.ts";

test("a sum rounds as one addition does, whatever else came and went, and across a save", () => {
  const property = fc.property(fc.double(), fc.double(), fc.array(fc.double()), (a, b, passing) => {
    const sum = new ExactSum().add(a, 1);
    for (const value of passing) sum.add(value, 3);
    const restored = new ExactSum(sum.save()).add(b, 1);
    for (const value of passing) restored.add(value, -3);
    expect(restored.value).toBe(a + b + 0);
    expect(restored.add(a, -1).add(b, -1).save()).toBeNull();
  });
  fc.assert(property, { numRuns: 1000, seed: 1 });
});

test("the smallest term decides a tie", () => {
  const halfway = () => new ExactSum().add(2 ** 53, 1).add(1, 1);
  expect(halfway().value).toBe(2 ** 53);
  expect(halfway().add(5e-324, 1).value).toBe(2 ** 53 + 2);
});
