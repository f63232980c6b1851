/**
 * TPC-H's eight tables, as queries for native DuckDB. Sizes, keys and distributions follow clause 4.2 of the specification. The random
 * numbers are our own, so the rows are not those of `dbgen`. Each is a hash of the row number `i`, so every run has the same input.
 */
import { seeded } from "../engines/duckdb.ts";
import { quoted } from "../input.ts";
import { PASSAGE_OFFSETS, passages } from "./text.ts";

const REGIONS = ["AFRICA", "AMERICA", "ASIA", "EUROPE", "MIDDLE EAST"];
const NATIONS = {
  ALGERIA: 0,
  ARGENTINA: 1,
  BRAZIL: 1,
  CANADA: 1,
  EGYPT: 4,
  ETHIOPIA: 0,
  FRANCE: 3,
  GERMANY: 3,
  INDIA: 2,
  INDONESIA: 2,
  IRAN: 4,
  IRAQ: 4,
  JAPAN: 2,
  JORDAN: 4,
  KENYA: 0,
  MOROCCO: 0,
  MOZAMBIQUE: 0,
  PERU: 1,
  CHINA: 2,
  ROMANIA: 3,
  "SAUDI ARABIA": 4,
  VIETNAM: 2,
  RUSSIA: 3,
  "UNITED KINGDOM": 3,
  "UNITED STATES": 1,
};
const COLORS =
  `almond antique aquamarine azure beige bisque black blanched blue blush brown burlywood burnished chartreuse chiffon chocolate
  coral cornflower cornsilk cream cyan dark deep dim dodger drab firebrick floral forest frosted gainsboro ghost goldenrod green grey honeydew
  hot indian ivory khaki lace lavender lawn lemon light lime linen magenta maroon medium metallic midnight mint misty moccasin navajo navy olive
  orange orchid pale papaya peach peru pink plum powder puff purple red rose rosy royal saddle salmon sandy seashell sienna sky slate smoke snow
  spring steel tan thistle tomato turquoise violet wheat white yellow`.split(/\s+/);
const TODAY = "DATE '1995-06-17'";
/** The last order leaves 151 days for its items to be shipped and received before 1999. */
const ORDER_DAYS = 2406;

function list(items: readonly string[]): string {
  return `[${items.map(quoted).join(", ")}]`;
}

function between(salt: number, least: number, most: number): string {
  return `(${least} + ${seeded(salt, most - least + 1)})`;
}

function oneOf(salt: number, choices: string): string {
  const items = choices.split(",");
  return `${list(items)}[${between(salt, 1, items.length)}]`;
}

function money(cents: string): string {
  return `CAST(CAST(${cents} AS DECIMAL(15, 0)) * 0.01 AS DECIMAL(15, 2))`;
}

function numbered(prefix: string, number: string): string {
  return `printf('${prefix}#%09d', ${number})`;
}

function comment(least: number, most: number): string {
  const passage = "getvariable('passages')[1 + CAST(hash(i * 64 + 60) % len(getvariable('passages')) AS INT)]";
  return `substr(${passage}, ${between(61, 1, PASSAGE_OFFSETS)}, ${between(62, least, most)})`;
}

/** A supplier's or customer's address, nation, phone and balance. */
function contact(salt: number): string[] {
  const nation = seeded(salt, 25);
  return [
    `substr(to_base64(unhex(sha256(CAST(i * 64 + ${salt} AS VARCHAR)))), 1, ${between(salt + 1, 10, 40)})`,
    nation,
    `concat_ws('-', 10 + ${nation}, ${between(salt + 2, 100, 999)}, ${between(salt + 3, 100, 999)}, ${between(salt + 4, 1000, 9999)})`,
    money(between(salt + 5, -99_999, 999_999)),
  ];
}

function retailCents(part: string): string {
  return `(90000 + (${part} // 10) % 20001 + 100 * (${part} % 1000))`;
}

function select(columns: readonly string[], from: string): string {
  return `SELECT ${columns.join(", ")} FROM ${from}`;
}

/** What a connection must have run before the queries of `rowsOf`. */
export function preparation(): string {
  return `SET VARIABLE passages = string_split(${quoted(passages().join("|"))}, '|')`;
}

/** Each query gives its table's columns in order, without their names. */
export function rowsOf(scale: number) {
  const [suppliers, parts, customers, orders, clerks] = [10_000, 200_000, 150_000, 1_500_000, 1000].map((count) =>
    Math.ceil(count * scale),
  );
  const rows = (count: number): string => `range(${count}) AS numbers(i)`;
  const supplierOf = (part: string, choice: string): string =>
    `(${part} + ${choice} * (${suppliers >> 2} + (${part} - 1) // ${suppliers})) % ${suppliers} + 1`;
  const remark = `[' Complaints', ' Recommends'][1 + ${seeded(8, 2000)}]`;
  // A step that is at most a fifth of the list gives five different colours.
  const colors = [0, 1, 2, 3, 4].map(
    (place) =>
      `${list(COLORS)}[1 + (${seeded(10, COLORS.length)} + ${place} * ${between(11, 1, 18)}) % ${COLORS.length}]`,
  );
  const maker = between(12, 1, 5);

  // Only the first 8 of every 32 order keys are used.
  const heads = `(SELECT i AS n, (i + 1) // 8 * 32 + (i + 1) % 8 AS key, DATE '1992-01-01' + CAST(${seeded(40, ORDER_DAYS)} AS INT) AS ordered,
    ${between(41, 1, 7)} AS lines FROM ${rows(orders)})`;
  const items = `(SELECT *, ${between(50, 1, parts)} AS part, ${between(51, 1, 50)} AS quantity, ${seeded(52, 11)} AS discount, ${seeded(53, 9)} AS tax,
      quantity * ${retailCents("part")} AS cents, ordered + CAST(${between(54, 1, 121)} AS INT) AS shipped, shipped + CAST(${between(55, 1, 30)} AS INT) AS received
    FROM (SELECT *, n * 8 + line AS i FROM (SELECT *, unnest(range(1, lines + 1)) AS line FROM ${heads})))`;
  const totals = `(SELECT n AS i, key, ordered, sum(cents * (100 - discount) // 100 * (100 + tax) // 100) AS total,
    min(shipped) AS first_shipped, max(shipped) AS last_shipped FROM ${items} GROUP BY ALL ORDER BY n)`;
  // Every third customer has no orders.
  const buyer = seeded(42, Math.floor((customers * 2) / 3));

  return {
    region: select(["i", `${list(REGIONS)}[i + 1]`, comment(31, 115)], rows(REGIONS.length)),
    nation: select(
      ["i", `${list(Object.keys(NATIONS))}[i + 1]`, `[${Object.values(NATIONS)}][i + 1]`, comment(31, 114)],
      rows(Object.keys(NATIONS).length),
    ),
    supplier: select(
      [
        "i + 1",
        numbered("Supplier", "i + 1"),
        ...contact(0),
        `coalesce('Customer ' || ${comment(5, 80)} || ${remark}, ${comment(25, 100)})`,
      ],
      rows(suppliers),
    ),
    part: select(
      [
        "i + 1",
        `concat_ws(' ', ${colors.join(", ")})`,
        `'Manufacturer#' || ${maker}`,
        `'Brand#' || ${maker} || ${between(13, 1, 5)}`,
        `concat_ws(' ', ${oneOf(14, "STANDARD,SMALL,MEDIUM,LARGE,ECONOMY,PROMO")},
          ${oneOf(15, "ANODIZED,BURNISHED,PLATED,POLISHED,BRUSHED")}, ${oneOf(16, "TIN,NICKEL,BRASS,STEEL,COPPER")})`,
        between(17, 1, 50),
        `concat_ws(' ', ${oneOf(18, "SM,LG,MED,JUMBO,WRAP")}, ${oneOf(19, "CASE,BOX,BAG,JAR,PKG,PACK,CAN,DRUM")})`,
        money(retailCents("(i + 1)")),
        comment(5, 22),
      ],
      rows(parts),
    ),
    partsupp: select(
      [
        "i // 4 + 1",
        supplierOf("(i // 4 + 1)", "(i % 4)"),
        between(20, 1, 9999),
        money(between(21, 100, 100_000)),
        comment(49, 198),
      ],
      rows(4 * parts),
    ),
    customer: select(
      [
        "i + 1",
        numbered("Customer", "i + 1"),
        ...contact(30),
        oneOf(36, "AUTOMOBILE,BUILDING,FURNITURE,MACHINERY,HOUSEHOLD"),
        comment(29, 116),
      ],
      rows(customers),
    ),
    orders: select(
      [
        "key",
        `${buyer} * 3 // 2 + 1`,
        `CASE WHEN last_shipped <= ${TODAY} THEN 'F' WHEN first_shipped > ${TODAY} THEN 'O' ELSE 'P' END`,
        money("total"),
        "ordered",
        oneOf(43, "1-URGENT,2-HIGH,3-MEDIUM,4-NOT SPECIFIED,5-LOW"),
        numbered("Clerk", between(44, 1, clerks)),
        "0",
        comment(19, 78),
      ],
      totals,
    ),
    lineitem: select(
      [
        "key",
        "part",
        supplierOf("part", seeded(56, 4)),
        "line",
        money("quantity * 100"),
        money("cents"),
        money("discount"),
        money("tax"),
        `if(received <= ${TODAY}, ${oneOf(57, "R,A")}, 'N')`,
        `if(shipped > ${TODAY}, 'O', 'F')`,
        "shipped",
        `ordered + CAST(${between(58, 30, 90)} AS INT)`,
        "received",
        oneOf(59, "DELIVER IN PERSON,COLLECT COD,NONE,TAKE BACK RETURN"),
        oneOf(63, "REG AIR,AIR,RAIL,SHIP,TRUCK,MAIL,FOB"),
        comment(10, 43),
      ],
      items,
    ),
  };
}
