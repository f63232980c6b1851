/**
 * Random Avro schemas. A shape has a `schema`, the SQL `type` that it is read as, and `bytes()` for a random value.
 * `view` turns avsc's value into ours, or into UNKNOWN where the column converts it.
 */
export const UNKNOWN = Symbol("unknown");

const unknown = () => UNKNOWN;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export function long(value) {
  const bytes = [];
  let zigzag = BigInt.asUintN(64, (BigInt(value) << 1n) ^ (BigInt(value) >> 63n));
  for (; zigzag >= 0x80n; zigzag >>= 7n) bytes.push(Number(zigzag & 0x7fn) | 0x80);
  return Buffer.of(...bytes, Number(zigzag));
}

export const sized = (bytes) => Buffer.concat([long(Buffer.byteLength(bytes)), Buffer.from(bytes)]);

const WORDS = ["", "a", "plain text of some length, and more", "é", "中", "😀", "\0", "\n"];
const SPELLED = ["1", "-12.50", "1e3", "true", "2024-02-29", "13:14:15.5", "2024-02-29T13:14:15.123456Z", "infinity"];
const TIME_TYPES = ["TIMESTAMP(0)", "TIMESTAMP(3)", "TIMESTAMP_LTZ(6)", "TIMESTAMP(7)", "TIMESTAMP(9)", "BIGINT"];
const DECIMAL_TYPES = [
  "DECIMAL(9, 2)",
  "DECIMAL(18, 0)",
  "DECIMAL(19, 2)",
  "DECIMAL(38, 2)",
  "DECIMAL(30, 20)",
  "DOUBLE",
];

export function shapesOf({ below, pick, chance, next }) {
  let names = 0;
  const noise = (count) => Buffer.from(times(count, () => below(256)));
  const integer = (bits) => () =>
    long(
      chance(0.9)
        ? BigInt.asIntN(1 + below(bits), noise(8).readBigInt64LE())
        : pick([-1n, 0n]) ^ (2n ** BigInt(bits - 1) - 1n),
    );
  const between = (least, most) => () =>
    chance(0.95) ? long(Math.floor(least + next() * (most - least))) : integer(64)();
  const floating = (Type) => () =>
    chance(0.2)
      ? noise(Type.BYTES_PER_ELEMENT)
      : Buffer.from(Type.of(pick([0, -0, 1.5, NaN, Infinity, below(100)])).buffer);
  const text = () => sized(times(below(4), () => pick(WORDS)).join(""));
  const unscaled = (count) =>
    noise(count).fill(pick([0, 0xff]), 0, Math.min(count, pick([0, 0, below(count + 1), (count - 2) & 15])));
  const logical = (type, logicalType, more) => ({ type, logicalType, ...more });
  const converted = (schema, types, bytes) => ({ schema, type: pick(types), bytes, view: unknown });
  const plain = (schema, type, bytes, view = (value) => value) => ({ schema, type, bytes, view });
  const fixed = (size, more) => ({ type: "fixed", name: `n${names++}`, size, ...more });

  const scalar = () =>
    pick([
      () => plain("boolean", "BOOLEAN", () => Buffer.of(below(2))),
      () => plain("int", "INT", integer(32)),
      () => plain("long", "BIGINT", integer(64)),
      () => plain("double", "DOUBLE", floating(Float64Array)),
      () => plain("float", pick(["FLOAT", "DOUBLE"]), floating(Float32Array)),
      () => plain("string", "STRING", text),
      () => plain("string", "STRING", text),
      () =>
        plain(
          "bytes",
          "BYTES",
          () => sized(noise(below(20))),
          (bytes) => new Uint8Array(bytes),
        ),
      () =>
        plain(
          fixed(3),
          "BYTES",
          () => noise(3),
          (bytes) => new Uint8Array(bytes),
        ),
      () =>
        plain({ type: "enum", name: `n${names++}`, symbols: ["A", "a_long_symbol_of_an_enum"] }, "STRING", () =>
          long(below(2)),
        ),
      () =>
        converted(
          "long",
          ["TINYINT", "SMALLINT", "FLOAT", "STRING", "DATE", ...DECIMAL_TYPES],
          integer(pick([8, 16, 64])),
        ),
      () => converted("double", ["FLOAT", "INT"], floating(Float64Array)),
      () => converted("bytes", ["STRING"], text),
      () => converted("long", TIME_TYPES, between(0, 2e12)),
      () => converted(logical("int", "date"), ["DATE"], between(-3.1e6, 3.1e6)),
      () =>
        converted(
          logical("long", pick(["time-millis", "time-micros"])),
          ["TIME", "TIME(2)", "TIME(3)"],
          between(-1e6, 9e7),
        ),
      () =>
        converted(
          logical("long", `${pick(["", "local-"])}timestamp-${pick(["millis", "micros", "nanos"])}`),
          TIME_TYPES,
          between(-2e12, 2e13),
        ),
      () =>
        converted(logical("bytes", "decimal", { precision: 38, scale: pick([0, 2, 2, 5]) }), DECIMAL_TYPES, () =>
          sized(unscaled(pick([1, 2, 3, below(18)]))),
        ),
      () =>
        converted(fixed(16, { logicalType: "decimal", precision: 38, scale: 2 }), DECIMAL_TYPES, () => unscaled(16)),
      () => {
        const fields = [
          { name: "scale", type: "int" },
          { name: "value", type: "bytes" },
        ];
        return converted({ type: "record", name: `n${names++}`, fields }, DECIMAL_TYPES, () =>
          Buffer.concat([long(below(5) - 1), sized(unscaled(2))]),
        );
      },
      () => {
        const at = below(SPELLED.length - 1);
        const type = ["INT", "DECIMAL(9, 2)", "DOUBLE", "BOOLEAN", "DATE", "TIME(3)", "TIMESTAMP_LTZ(6)"][at];
        return converted("string", [type], () => sized(chance(0.9) ? SPELLED[at] : pick(SPELLED)));
      },
    ])();

  const blocks = (item) => {
    const blockOf = (count) => {
      const items = Buffer.concat(times(count, item));
      return chance(0.3) ? [long(-count), sized(items)] : [long(count), items];
    };
    return Buffer.concat([...times(below(3), () => blockOf(1 + below(2))).flat(), long(0)]);
  };

  /** The columns come in any order, leave out some members, and may have one that the schema lacks. */
  function record(depth) {
    const members = times(1 + below(4), (index) => ({ ...member(depth + 1), name: `f${index}` }));
    const read = members.filter((_, index) => index === 0 || chance(0.7));
    if (chance(0.2)) read.splice(below(read.length + 1), 0, { name: "added", type: "INT", view: () => null });
    if (chance(0.3)) read.reverse();
    const columns = read.map(({ name, type }) => `${name} ${type}`).join(", ");
    return {
      schema: {
        type: "record",
        name: `n${names++}`,
        fields: members.map(({ name, schema }) => ({ name, type: schema })),
      },
      columns,
      count: read.length,
      type: `ROW<${columns}>`,
      bytes: () => Buffer.concat(members.map(({ bytes }) => bytes())),
      view: (value) => read.map(({ name, view }) => view(value[name])),
    };
  }

  function value(depth) {
    if (depth > 2 || chance(0.7)) return scalar();
    if (chance(0.4)) return record(depth);
    const item = member(depth + 1);
    if (chance(0.5))
      return plain(
        { type: "array", items: item.schema },
        `ARRAY<${item.type}>`,
        () => blocks(item.bytes),
        (items) => items.map(item.view),
      );
    return plain(
      { type: "map", values: item.schema },
      `MAP<STRING, ${item.type}>`,
      () => blocks(() => Buffer.concat([sized(`k${below(20)}${pick(WORDS)}`), item.bytes()])),
      // An object puts the keys that are numbers first.
      (map) =>
        Object.keys(map).some((key) => /^\d+$/.test(key))
          ? UNKNOWN
          : Object.entries(map).map(([key, value]) => [key, item.view(value)]),
    );
  }

  function member(depth) {
    const shape = value(depth);
    const type = chance(0.1) ? `${shape.type} NOT NULL` : shape.type;
    if (chance(0.4)) return { ...shape, type };
    const others = chance(0.15) ? [fixed(1)] : [];
    const schema = pick([
      ["null", shape.schema, ...others],
      ["null", shape.schema],
      [...others, shape.schema, "null"],
    ]);
    const [valueBranch, nullBranch] = [schema.indexOf(shape.schema), schema.indexOf("null")];
    return {
      schema,
      type,
      bytes: () => (chance(0.15) ? long(nullBranch) : Buffer.concat([long(valueBranch), shape.bytes()])),
      view: (wrapped) => wrapped && (others[0]?.name in wrapped ? UNKNOWN : shape.view(Object.values(wrapped)[0])),
    };
  }

  return { row: record(0), other: record(0) };
}
