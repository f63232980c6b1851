/** What the text formats share, on input that others wrote. */
import { describe, expect, test } from "bun:test";
import { DECODED_ROWS } from "../../../core/formats/rows/records.ts";
import { decodeLines, decodeWith } from "../../support/formats.ts";

const COLUMNS = "id INT NOT NULL, s STRING";
const object = (id, s) => JSON.stringify({ id, s });
const FORMATS = {
  json: object,
  csv: (id, s) => `${id ?? ""},"${s.replaceAll('"', '""')}"`,
  "debezium-json": (id, s) => `{"before":null,"after":${object(id, s)},"op":"c"}`,
  "maxwell-json": (id, s) => `{"type":"insert","data":${object(id, s)}}`,
  "canal-json": (id, s) => `{"type":"INSERT","data":[${object(id, s)}]}`,
};

describe.each(Object.entries(FORMATS))("%s", (format, record) => {
  const texts = ["plain", "", 'a "quote", \\ and\na line', "é中😀"];
  const input = `${texts.map((text, id) => record(id, text)).join("\n")}\n`;
  const expected = texts.map((text, id) => `${id}|${text}`);

  test("gives the same rows wherever the chunks end", async () => {
    for (const stepBytes of [1, 2, 3, 7, 50, 1000]) {
      expect(await decodeLines(format, COLUMNS, input, { stepBytes })).toEqual(expected);
    }
  });

  test("passes over blank lines, and needs no last line end", async () => {
    const lines = await decodeLines(format, COLUMNS, `\r\n${record(1, "a")}\r\n\r\n \n${record(2, "b")}`);
    expect(lines).toEqual(["1|a", "2|b"]);
    expect(await decodeLines(format, COLUMNS, "")).toEqual([]);
  });

  test("reads only the columns asked for, even none", async () => {
    expect(await decodeLines(format, COLUMNS, `${record(1, "a")}\n${record("x", "b")}`, { read: [1] })).toEqual([
      "a",
      "b",
    ]);
    expect(await decodeLines(format, COLUMNS, input, { read: [] })).toHaveLength(texts.length);
  });

  test("keeps order across batches, whichever path reads a record", async () => {
    const ids = Array.from({ length: 10_000 }, (_, id) => id);
    const many = ids.map((id) => record(id % 7 === 0 ? ` ${id}` : id, "x".repeat(id % 60))).join("\n");
    const { batches, lines } = await decodeWith(format, COLUMNS, many);
    expect(lines).toEqual(ids.map((id) => `${id}|${"x".repeat(id % 60)}`));
    expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(DECODED_ROWS);
  });

  test("reads a record larger than a chunk", async () => {
    const large = "y".repeat(1_500_000);
    expect(await decodeLines(format, COLUMNS, `${record(1, large)}\n`)).toEqual([`1|${large}`]);
  });

  test("places a bad value, a NULL in a NOT NULL column and bad UTF-8", async () => {
    const first = `${record(1, "a")}\n`;
    const bad = record("x", "b");
    const column = Math.max(0, bad.indexOf('"x"')) + 1;
    await expect(decodeLines(format, COLUMNS, first + bad)).rejects.toThrow(
      `line 2, column ${column}: 'x' is not a valid INT for the column \`id\``,
    );
    await expect(decodeLines(format, COLUMNS, first + record(null, "b"))).rejects.toThrow("`id` is NOT NULL");
    const latin = record(2, "é");
    const mixed = Buffer.concat([Buffer.from(`${record(1, "ü")}\n`), Buffer.from(latin, "latin1")]);
    await expect(decodeLines(format, COLUMNS, mixed, { read: [0] })).rejects.toThrow(
      `line 2, column ${latin.indexOf("é") + 1}: the byte 0xE9 is not UTF-8. If the text is in another character set, set '${format}.charset'`,
    );
    const options = { charset: "windows-1252" };
    expect(await decodeLines(format, COLUMNS, Buffer.from(latin, "latin1"), { options })).toEqual(["2|é"]);
  });

  test("ignore-parse-errors makes a bad value NULL, and counts that record with those it skips", async () => {
    const mixed = [record(1, "a"), '{"a,b,c', record("x", "b"), "1,2,3", record(3, "c")].join("\n");
    const options = { "ignore-parse-errors": "true" };
    const { lines, skippedRows } = await decodeWith(format, "id INT, s STRING", mixed, { options });
    expect([lines, skippedRows]).toEqual([["1|a", "NULL|b", "3|c"], 3]);
  });

  test("names the nearest option", async () => {
    await expect(decodeLines(format, COLUMNS, "", { options: { "ignore-parse-error": "true" } })).rejects.toThrow(
      `Did you mean '${format}.ignore-parse-errors'?`,
    );
  });
});

describe("raw", () => {
  test("each line is a value", async () => {
    for (const stepBytes of [1, 100]) {
      const lines = await decodeLines("raw", "line STRING", 'a,"b\r\n\n  é\\n\nlast', { stepBytes });
      expect(lines).toEqual(['a,"b', "", "  é\\n", "last"]);
    }
  });

  test("numbers are binary", async () => {
    expect(await decodeLines("raw", "n SMALLINT", [1, 2, 10])).toEqual(["258"]);
    expect(await decodeLines("raw", "n SMALLINT", [1, 2], { options: { endianness: "little-endian" } })).toEqual([
      "513",
    ]);
    await expect(decodeLines("raw", "n INT", "12\n")).rejects.toThrow("takes 4 bytes, not 2");
    await expect(decodeLines("raw", "a INT, b INT", "")).rejects.toThrow("one physical column");
  });
});
