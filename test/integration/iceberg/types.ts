/** A column of every Iceberg type, with values from the edges of its range. */
const list = (element) => ({ type: "list", element, "element-required": false });
const map = (key, value) => ({ type: "map", key, value, "value-required": false });
const struct = (members) => ({
  type: "struct",
  fields: Object.entries(members).map(([name, type]) => ({ name, type, required: false })),
});

const TYPES = {
  c_boolean: ["boolean", true, false],
  c_int: ["int", -2147483648, 2147483647, 34],
  c_long: ["long", "-9223372036854775808", "9223372036854775807", 5],
  c_float: ["float", 1.5, "NaN", "-Infinity"],
  c_double: ["double", 1e300, -0.25, "Infinity"],
  c_small: ["decimal(5, 2)", "-999.99", "0.01"],
  c_medium: ["decimal(18, 4)", "99999999999999.9999", "-1.0000"],
  c_twenty: ["decimal(20, 0)", "99999999999999999999", "-129"],
  c_wide: ["decimal(38, 10)", "-9999999999999999999999999999.9999999999", "0.0000000128"],
  c_string: ["string", "a/b=c:{d}%", "😀 a text that is longer than the sixteen letters of a bound", ""],
  c_uuid: ["uuid", "95w+CWd8S72keT80nLeF5w==", "AAAAAAAAAAAAAAAAAAAAAQ=="],
  c_fixed: ["fixed[2]", "AP8=", "gAA="],
  c_binary: ["binary", "", "/////////////////////////w=="],
  c_date: ["date", "0001-01-01", "9999-12-31", "1969-12-31"],
  c_time: ["time", "00:00:00.001", "23:59:59.999"],
  c_timestamp: ["timestamp", "1969-12-31 23:59:59.999999", "9999-12-31 23:59:59.120000", "0001-01-01 00:00:00.000000"],
  c_instant: ["timestamptz", "2026-03-29 01:30:00.000001", "1970-01-01 00:00:00.000000"],
  c_list: [list("int"), [1, null, 3], []],
  c_times: [list("time"), ["12:00:00.123", null]],
  c_map: [map("string", "decimal(20, 1)"), { a: "1.5" }, { b: null }, {}],
  c_numbered: [map("int", list("string")), { 7: ["x", null] }],
  c_struct: [
    struct({ a: "int", inner: struct({ d: "date" }) }),
    { a: 1, inner: { d: "2026-01-02" } },
    { a: null, inner: null },
  ],
  c_nanos: ["timestamp_ns", "1969-12-31 23:59:59.999999999", "2026-03-01 12:00:00.123456789"],
  c_fine_instant: ["timestamptz_ns", "2026-03-29 01:30:00.000000001"],
};

export function columnsOfVersion(version) {
  return Object.keys(TYPES).filter((name) => version >= 3 || !String(TYPES[name][0]).endsWith("_ns"));
}

/** `id`, and then the named columns. `transforms` pairs a column with its transform. */
export function samples(names, transforms = []) {
  let lastId = 0;
  const numbered = (type) => {
    if (type.fields)
      return { ...type, fields: type.fields.map((field) => ({ ...field, id: ++lastId, type: numbered(field.type) })) };
    if (type.element) return { ...type, "element-id": ++lastId, element: numbered(type.element) };
    return type.key ? { ...type, "key-id": ++lastId, "value-id": ++lastId, value: numbered(type.value) } : type;
  };
  const schema = numbered(struct({ id: "int", ...Object.fromEntries(names.map((name) => [name, TYPES[name][0]])) }));
  schema.fields[0].required = true;
  const fields = transforms.map(([column, transform], index) => ({
    name: transform === "identity" ? column : `${column}_${index}`,
    transform,
    "source-id": schema.fields.find(({ name }) => name === column).id,
    "field-id": 1000 + index,
  }));
  const cellOf = (name, turn) => (turn % 4 === 3 ? null : TYPES[name][1 + (turn % (TYPES[name].length - 1))]);
  return {
    definition: { schema, spec: { "spec-id": 0, fields } },
    /** A row has other values for each `turn`, and one in four has NULLs. */
    rows: (ids, turn = 0) => ids.map((id) => [id, ...names.map((name) => cellOf(name, id + turn))]),
  };
}
