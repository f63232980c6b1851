/** A column of every type that Paimon and mtbin share: its type in a schema file, and values from the edges of its range. */
const row = (...fields) => ({ type: "ROW", fields: fields.map(([name, type], id) => ({ id, name, type })) });

export const TYPES = {
  c_boolean: ["BOOLEAN", true, false],
  c_tinyint: ["TINYINT", -128, 127],
  c_smallint: ["SMALLINT", -32768, 32767],
  c_int: ["INT", -2147483648, 2147483647],
  c_bigint: ["BIGINT", "-9223372036854775808", "9223372036854775807", 5],
  c_float: ["FLOAT", 1.5, "NaN", "-Infinity"],
  c_double: ["DOUBLE", 1e300, -0.25, "Infinity"],
  c_small: ["DECIMAL(5, 2)", "-999.99", "0.01"],
  c_medium: ["DECIMAL(18, 4)", "99999999999999.9999", "-1.0000"],
  c_wide: ["DECIMAL(38, 10)", "-9999999999999999999999999999.9999999999", "0.0000000128"],
  c_twenty: ["DECIMAL(20, 0)", "99999999999999999999", "-129"],
  c_char: ["CHAR(3)", "abc", "äöü"],
  c_varchar: ["VARCHAR(8)", "7 bytes", "8 bytes!"],
  c_string: ["STRING", "a/b=c:{d}%", "😀 a text that is longer than the sixteen letters of a bound"],
  c_binary: ["BINARY(2)", "AP8=", "gAA="],
  c_bytes: ["BYTES", "", "AAECAwQFBgcI/w=="],
  c_date: ["DATE", "0001-01-01", "9999-12-31", "2026-03-01"],
  c_time: ["TIME(3)", "00:00:00.001", "23:59:59.999"],
  c_seconds: ["TIMESTAMP(0)", "1969-12-31 23:59:00", "2026-03-01 12:00:01"],
  c_millis: ["TIMESTAMP(3)", "0001-01-01 00:00:00.010", "9999-12-31 23:59:59.999"],
  c_micros: ["TIMESTAMP(6)", "1969-12-31 23:59:59.999999", "2026-03-01 12:00:00.120000"],
  c_nanos: ["TIMESTAMP(9)", "1600-01-01 00:00:00.000000001", "2026-03-01 12:00:00.123456789"],
  c_instant: ["TIMESTAMP(3) WITH LOCAL TIME ZONE", "2026-03-29 01:30:00.500", "1970-01-01 00:00:00.000"],
  c_fine_instant: ["TIMESTAMP(6) WITH LOCAL TIME ZONE", "2026-03-29 01:30:00.000001"],
  c_array: [{ type: "ARRAY", element: "INT" }, [1, null, 3], []],
  c_times: [{ type: "ARRAY", element: "TIMESTAMP(3)" }, ["2026-03-01 12:00:00.123", null]],
  c_map: [{ type: "MAP", key: "STRING", value: "DECIMAL(20, 1)" }, { a: "1.5" }, { b: null }, {}],
  c_numbered: [{ type: "MAP", key: "INT", value: { type: "ARRAY", element: "STRING" } }, { 7: ["x", null] }],
  c_multiset: [{ type: "MULTISET", element: "STRING" }, { a: 2 }],
  c_row: [
    row(["a", "INT"], ["inner", row(["d", "DATE"])]),
    { a: 1, inner: { d: "2026-01-02" } },
    { a: null, inner: null },
  ],
};

/** `id`, and then the named columns. Each row has other values for each `turn`, and the fourth of every four has NULLs. */
export function samples(names) {
  const cellOf = (name, id, turn) => {
    const [, ...values] = TYPES[name];
    return (id + turn) % 4 === 3 ? null : values[(id + turn) % values.length];
  };
  return {
    columns: { id: "INT", ...Object.fromEntries(names.map((name) => [name, TYPES[name][0]])) },
    rows: (ids, turn = 0) => ids.map((id) => [id, ...names.map((name) => cellOf(name, id, turn))]),
  };
}
