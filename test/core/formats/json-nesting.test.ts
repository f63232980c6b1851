import { expect, test } from "bun:test";
import { decodeLines, decodeWith } from "../../support/formats.ts";

const nested = (opener, closer, depth) => `${opener.repeat(depth)}1${closer.repeat(depth)}`;
const NESTINGS = [
  ["[", "]"],
  ['{"a":', "}"],
];

test.each(NESTINGS)("%s nests up to the limit, in a member that is read or not", async (opener, closer) => {
  for (const depth of [63, 64, 65, 998]) {
    const deep = nested(opener, closer, depth);
    const input = `{"n":1,"unread":${deep}}\n{"n":2,"r":{"unread":${deep}}}\n{"n":3,"s":${deep}}\n`;
    const lines = await decodeLines("json", "n INT, s STRING, r ROW<x INT>", input, { read: [0, 1, 2] });
    expect(lines.map((line) => line.split("|").slice(0, 2))).toEqual([
      ["1", "NULL"],
      ["2", "NULL"],
      ["3", deep],
    ]);
  }
});

test.each(NESTINGS)("%s nested 100,000 deep is refused by name, or skipped if so asked", async (opener, closer) => {
  for (const deep of [nested(opener, closer, 100_000), opener.repeat(100_000)]) {
    for (const member of ["unread", "s", "r"]) {
      const input = `{"n":1}\n{"${member}":${deep}}\n{"n":3}\n`;
      const decode = (options) => decodeWith("json", "n INT, s STRING, r ROW<x INT>", input, { options });
      await expect(decode({})).rejects.toThrow(/line 2.*json-nesting/);
      expect(await decode({ "ignore-parse-errors": "true" })).toMatchObject({
        lines: ["1|NULL|NULL", "3|NULL|NULL"],
        skippedRows: 1,
      });
    }
  }
});
