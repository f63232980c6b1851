import { expect, test } from "bun:test";
import fc from "fast-check";
import { escapePartition, unescapePartition } from "../../../core/formats/text/partition-path.ts";

test("escapes what Hive escapes and nothing else", () => {
  expect(escapePartition("x/y=5% {é}+\n")).toBe("x%2Fy%3D5%25 %7Bé}+%0A");
});

test("every value reads back whole", () => {
  fc.assert(fc.property(fc.string({ unit: "binary" }), (text) => unescapePartition(escapePartition(text)) === text));
});

test("reads other writers' escapes", () => {
  expect(["%C3%A9", "%e9", "5%", "%zz"].map(unescapePartition)).toEqual(["é", "é", "5%", "%zz"]);
});
