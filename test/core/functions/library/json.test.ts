import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseJson, printJson } from "../../../../core/functions/operators/json-text.ts";
import { answers, refusals } from "./cases.ts";

const ORDER = `'{"id":7,"price":1.50,"big":1e3,"paid":true,"note":null,"a b":1,"lines":[{"n":1},{"n":2,"tag":"x"},{"m":3}]}'`;
const BOTH_DEFAULTS = "DEFAULT 'empty' ON EMPTY DEFAULT 'error' ON ERROR";

answers("JSON_VALUE and JSON_EXISTS", [
  [`JSON_VALUE(${ORDER}, '$.price')`, "1.50", "STRING"],
  [`JSON_VALUE(${ORDER}, '$.big')`, "1E+3"],
  [`JSON_VALUE('[12345678901234567890123]', '$[0]')`, "12345678901234567890123"],
  [`JSON_VALUE(${ORDER}, '$.[''a b'']')`, "1"],
  [`JSON_VALUE(${ORDER}, '$.lines[-1].m' RETURNING INT)`, "3", "INT"],
  [`JSON_VALUE(${ORDER}, '$.lines.length()')`, "3"],
  [`JSON_VALUE(${ORDER}, '$.price' RETURNING DOUBLE)`, "1.5"],
  [`JSON_VALUE(${ORDER}, '$.paid' RETURNING BOOLEAN)`, "TRUE"],
  [`JSON_VALUE(${ORDER}, '$.price' RETURNING INT DEFAULT -1 ON ERROR)`, "-1"],
  [`JSON_VALUE(${ORDER}, '$.note' ${BOTH_DEFAULTS})`, "error"],
  [`JSON_VALUE(${ORDER}, 'lax $.lines' ${BOTH_DEFAULTS})`, "empty"],
  [`JSON_VALUE(${ORDER}, 'lax $.[' ${BOTH_DEFAULTS})`, "error"],
  [`JSON_VALUE('nope', 'lax $.a' ${BOTH_DEFAULTS})`, "empty"],
  [`JSON_VALUE(NULL, '$.a' ${BOTH_DEFAULTS})`, null],
  [`JSON_EXISTS(${ORDER}, '$.lines[2]')`, "TRUE"],
  [`JSON_EXISTS(${ORDER}, '$.lines[3]' UNKNOWN ON ERROR)`, null],
  [`JSON_EXISTS(${ORDER}, 'lax $.lines[3]' TRUE ON ERROR)`, "FALSE"],
]);

answers("JSON_QUERY", [
  [`JSON_QUERY('{"b":100.0, "a":{"z":-0.0,"y":0.0000001}}', '$')`, '{"a":{"y":1E-7,"z":0.0},"b":100.0}'],
  [`JSON_QUERY(${ORDER}, '$.lines[*].n')`, "[1,2]"],
  [`JSON_QUERY(${ORDER}, '$..m')`, "[3]"],
  [`JSON_QUERY(${ORDER}, '$.lines[-2:].*')`, '[2,"x",3]'],
  [`JSON_QUERY(${ORDER}, '$.lines[0,2]')`, '[{"n":1},{"m":3}]'],
  [`JSON_QUERY(${ORDER}, '$[''paid'',''id'']')`, '{"id":7,"paid":true}'],
  [`JSON_QUERY(${ORDER}, '$.lines[?(@.n > 1 && @.tag in [''x''] || @.m)]')`, '[{"n":2,"tag":"x"},{"m":3}]'],
  [`JSON_QUERY(${ORDER}, '$.none[*]')`, null],
  [`JSON_QUERY(${ORDER}, 'lax $.none[*]')`, "[]"],
  [`JSON_QUERY(${ORDER}, '$.id' WITH CONDITIONAL ARRAY WRAPPER)`, "[7]"],
  [`JSON_QUERY('[1]', '$' WITH UNCONDITIONAL ARRAY WRAPPER)`, "[[1]]"],
  [`JSON_QUERY(${ORDER}, 'lax $.id' EMPTY OBJECT ON EMPTY)`, "{}"],
  [`JSON_QUERY('[1,"x",null,{"b":2}]', '$' RETURNING ARRAY<STRING>)`, '[1, x, NULL, {"b":2}]', "ARRAY<STRING>"],
]);

answers("testing and quoting", [
  [
    "ARRAY['null' IS JSON SCALAR, '[]' IS JSON OBJECT, '01' IS JSON, '[1,]' IS JSON, '' IS JSON]",
    "[TRUE, FALSE, FALSE, FALSE, FALSE]",
  ],
  ["REPEAT('[', 100000) IS JSON", "FALSE"],
  [`JSON_QUOTE('é/"')`, '"\\u00e9\\/\\""'],
  [`JSON_UNQUOTE('"\\u00e9\\/"')`, "é/"],
  [`JSON_UNQUOTE('"\\x"')`, '"\\x"'],
]);

answers("writing", [
  ["JSON_OBJECT('b' VALUE 1.50, 'a' VALUE NULL, 'c' VALUE 1e10)", '{"a":null,"b":1.50,"c":1.0E+10}'],
  ["JSON_OBJECT('a' VALUE NULL ABSENT ON NULL)", "{}"],
  [
    `JSON_OBJECT('o' VALUE JSON_ARRAY(1, NULL), 's' VALUE '[1]', 'j' VALUE JSON('{"z": 1, "a": 2}'))`,
    '{"j":{"a":2,"z":1},"o":[1],"s":"[1]"}',
  ],
  [
    "JSON_ARRAY(NULL, x'ff00', TIMESTAMP '2024-01-01 10:00:01.120' NULL ON NULL)",
    '[null,"/wA=","2024-01-01T10:00:01.12"]',
  ],
  ["JSON_STRING(MAP['z', ARRAY[1, NULL]])", '{"z":[1,null]}'],
  ["JSON_STRING(CAST(ROW(1, 'NaN') AS ROW<z INT, a DOUBLE>))", '{"a":"NaN","z":1}'],
  ["JSON_STRING(TO_TIMESTAMP_LTZ(0, 3))", '"1970-01-01T00:00:00Z"'],
]);

test("reading and printing keeps every JSON value", () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: "binary" }), (text) => {
      expect(JSON.parse(printJson(parseJson(text)))).toEqual(JSON.parse(text));
    }),
    { numRuns: 500 },
  );
});

refusals([
  [`JSON_VALUE('{}', '$.a' ERROR ON ERROR)`, "the path leads to no value"],
  [`JSON_QUERY('[]', '$[?(@.a =~ /x/)]')`, "the operator =~"],
  [`JSON_VALUE('[]', '$.stddev()')`, "the function stddev()"],
  ["JSON_ARRAY(JSON('nope'))", "is not JSON"],
  ["JSON_STRING(MAP[1, 2])", "only if its keys are strings"],
  ["JSON_OBJECT(CAST(NULL AS STRING) VALUE 1)", "cannot be NULL"],
]);
