import { expect, test } from "bun:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { decodeLines, decodeWith } from "../../support/formats.ts";

const COLUMNS = "id INT, full_name STRING, paid BOOLEAN, total DECIMAL(8, 2), `day` DATE";
const CLEAN = "1,Zoë,true,1234.5,2025-04-03\n2,Al,false,,2025-12-31\n";
const ROWS = ["1|Zoë|TRUE|1234.50|2025-04-03", "2|Al|FALSE|NULL|2025-12-31"];
const HEADED = `id,full_name,paid,total,day\n${CLEAN}`;
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each(
  Object.entries({
    "a header": HEADED,
    "a header in another order and case":
      "Day,x,TOTAL,Paid, Full Name,ID\n2025-04-03,,1234.5,yes,Zoë,1\n2025-12-31,,,0,Al,2",
    "a title and empty rows": `Orders,,,,\n\nApril 2025\n${HEADED},,,,\n`,
    "a byte-order mark and CRLF": `\ufeff${HEADED.replaceAll("\n", "\r\n")}`,
    "CR alone": HEADED.replaceAll("\n", "\r"),
    "a space after each comma": HEADED.replaceAll(",", ", "),
    semicolons: CLEAN.replaceAll(",", ";"),
    "tabs and a header": HEADED.replaceAll(",", "\t"),
    "a trailing delimiter": CLEAN.replaceAll("\n", ",\n"),
    "UTF-16": utf16(`\ufeff${HEADED}`),
    "big-endian UTF-16": utf16(`\ufeff${HEADED}`).swap16(),
    gzip: gzipSync(`\ufeff${HEADED}`),
    "zstd of UTF-16": zstdCompressSync(utf16(`\ufeff${CLEAN}`)),
    "a data frame's spellings": "1.0,Zoë,True,1.2345E3,2025-04-03 00:00:00\n2.0,Al,False,,31.12.2025\n",
  }),
)("a file with %s gives the rows of the clean one", async (_, input) => {
  for (const stepBytes of [7, 1000]) expect(await decodeLines("csv", COLUMNS, input, { stepBytes })).toEqual(ROWS);
});

test.each([
  ["1,a,y,1,03/04/2025", "date-order", "MDY", "1|a|TRUE|1.00|2025-03-04"],
  ["1,a,y,1,03/04/2025", "date-order", "DMY", "1|a|TRUE|1.00|2025-04-03"],
  ['1,a,y,"1,234",', "decimal-separator", ".", "1|a|TRUE|1234.00|NULL"],
  ["1;a;y;1.234,5;", "decimal-separator", ",", "1|a|TRUE|1234.50|NULL"],
  ["1,a,y,NA,", "null-literal", "NA", "1|a|TRUE|NULL|NULL"],
  ["id,paid\n1,y", "header", "true", "1|NULL|TRUE|NULL|NULL"],
  ["Nr,Wer,Ok,Summe,Tag\n1,a,y,,", "ignore-first-line", "true", "1|a|TRUE|NULL|NULL"],
  ["1:a:y::", "field-delimiter", ":", "1|a|TRUE|NULL|NULL"],
])("%p is refused until %s is %p", async (input, option, value, row) => {
  await expect(decodeLines("csv", COLUMNS, input)).rejects.toThrow(`'csv.${option}'`);
  expect(await decodeLines("csv", COLUMNS, input, { options: { [option]: value } })).toEqual([row]);
});

test.each([
  [{}, "1,a,b", ["1|a|b"]],
  [{ "null-literal": 'N"A' }, '1,"N""A",x\n2,"N""AB",x\n', ["1|NULL|x", '2|N"AB|x']],
  [{}, '1,"x""\r\ny" ,5" nail', ['1|x"\r\ny|5" nail']],
  [{ "quote-character": "'" }, "1,'x,''',\"", ["1|x,'|\""]],
  [{ "disable-quote-character": "true", "field-delimiter": "\\t" }, '1\t"x\ty"', ['1|"x|y"']],
  [{ "field-delimiter": "§" }, "1§é§y", ["1|é|y"]],
  [{ "escape-character": "\\" }, '1,x\\,\\t,"\\""', ['1|x,\t|"']],
  [{ "allow-comments": "true" }, '# "\n1,#,y\n#2,x,y', ["1|#|y"]],
  [{ "trim-spaces": "true", "empty-string-as-null": "true" }, '1, " x" , ', ["1| x|NULL"]],
  [{ "fail-on-missing-columns": "false", "ignore-trailing-unmappable": "true" }, "1,x\n2,x,y,z", ["1|x|NULL", "2|x|y"]],
  [{ header: "false", "ignore-parse-errors": "true" }, "n,a,b", ["NULL|a|b"]],
])("with %j", async (options, input, rows) => {
  expect(await decodeLines("csv", "n INT, a STRING, b STRING", `${input}\n`, { options })).toEqual(rows);
});

test.each([
  ["1,x\n2\n", {}, "line 2, column 1: the line has 1 field, but the table has 2 columns"],
  ["1,x\n2,y,z\n", {}, "line 2, column 5: the line has 3 fields"],
  ['1,x\n2,"y\n3,z\n', {}, "line 2, column 3: this quote is never closed"],
  ['1,"x"y\n', {}, "text follows a closing quote"],
  ["n,a,n\n", {}, "names the column `n` twice"],
  ["1;x\n", { "field-delimiter": "," }, "the line has 1 field"],
  ["", { "field-delimiter": ";;" }, "must be one character"],
  ["", { "quote-character": "'", "disable-quote-character": "true" }, "contradict"],
  ["PK\x03\x04rest", {}, "a zip archive"],
])("%p with %j is refused", (input, options, message) =>
  expect(decodeLines("csv", "n INT, a STRING", input, { options })).rejects.toThrow(message),
);

test("arrays and rows lie in one cell", async () => {
  const columns = "ns ARRAY<INT>, r ROW<x INT, y STRING>";
  expect(await decodeLines("csv", columns, "1;;3,7;z\n,8;\n")).toEqual(["[1, NULL, 3]|(7, z)", "[]|(8, )"]);
  await expect(decodeLines("csv", "m MAP<STRING, INT>", "")).rejects.toThrow("CSV cannot hold");
});

test("a stray quote costs only its own line", async () => {
  const options = { "ignore-parse-errors": "true" };
  const decoded = await decodeWith("csv", "n INT, s STRING", '1,a\n2,"open\n3,c\n4,"d"\n', { options });
  expect(decoded).toMatchObject({ lines: ["1|a", "3|c", "4|d"], skippedRows: 1 });
});

test("a header is never a row, whichever columns are read", async () => {
  const names = (input) => decodeLines("csv", "name STRING, n INT", input, { read: [0] });
  expect(await names("\ufeffname,n\na,1\n\ufeffname,n\nb,2\n")).toEqual(["a", "b"]);
  await expect(names("wer,anzahl\na,1\n")).rejects.toThrow("'csv.ignore-first-line'");
  expect(await decodeLines("csv", "name STRING", "n;name\n1;a\n")).toEqual(["a"]);
});

test.each([
  ["a header that is not UTF-8", Buffer.from("s,größe\na,b\n", "latin1"), "'csv.charset'"],
  ["UTF-16 with no mark", utf16("Мир\n"), "'charset'"],
  ["text after a zstd frame", Buffer.concat([zstdCompressSync("s\n"), Buffer.from("more\n")]), "Cannot unpack"],
])("%s is refused", (_, input, message) =>
  expect(decodeLines("csv", "s STRING, `größe` STRING", input, { options: { header: "true" } })).rejects.toThrow(
    message,
  ),
);
