import { expect, test } from "bun:test";
import fc from "fast-check";
import { inferredField, typeOfTexts } from "../../../core/formats/text/inferred-types.ts";
import { textOptionsOf } from "../../../core/formats/text/options.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { BIGINT, DOUBLE, STRING } from "../../../core/types/sql-type.ts";

function infer(texts, given = {}) {
  const options = textOptionsOf(new OptionReader(given));
  return inferredField("price", typeOfTexts(texts, options), texts, options);
}

test.each(["NaN", "Infinity", "-Infinity"])("%s among numbers makes a STRING, and the warning shows it", (word) => {
  expect(infer(["1.5", word, "2"])).toMatchObject({ type: STRING, warning: expect.stringContaining(`'${word}'`) });
});

test("a space after a number does not change its type", () => {
  expect([infer(["1", "2 "]).type, infer(["1.5 "]).type]).toEqual([BIGINT, DOUBLE]);
});

test("any texts have a type", () => {
  const parts = ["0", "1", "999", "12345678901234567890", ".", ",", "-", "+", "e", " ", "d", "NaN", "Infinity", "$"];
  const texts = fc.array(fc.string({ unit: fc.constantFrom(...parts), maxLength: 4 }), { maxLength: 3 });
  const options = fc.constantFrom({}, { "decimal-separator": "," }, { "decimal-separator": "." });
  const hasType = (some, given) => infer(["1", "2", ...some], given).type !== undefined;
  fc.assert(fc.property(texts, options, hasType), { seed: 1, numRuns: 5000 });
});
