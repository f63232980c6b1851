/** The calls that cannot be made up: they have a syntax of their own, need certain values, or differ in DuckDB. */
import type { Call } from "./trial.ts";

type Calls = Readonly<Record<string, Call | readonly Call[] | undefined>>;

export function as(own: string, peer = own, expected?: Call["expected"]): Call {
  return { own, peer, expected };
}

function each(names: readonly string[], make: (name: string) => Call | Call[]): Calls {
  return Object.fromEntries(names.map((name) => [name, make(name)]));
}

const quotient = (a: string, b: string): string => `CAST(${a} AS DOUBLE) / CAST(${b} AS DOUBLE)`;

const OPERATORS: Calls = {
  ...each(["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"], (name) => as(`n ${name} j`)),
  IN: [as("n IN (1, 4, 7)"), as("w IN ('amber', 'jade', 'orchid')")],
  ...each(["AND", "OR"], (name) => as(`f ${name} n > 4`)),
  NOT: as("NOT f"),
  ...each(
    ["NULL", "TRUE", "FALSE"].flatMap((word) => [`IS ${word}`, `IS NOT ${word}`]),
    (name) => as(`f ${name}`),
  ),
  ...each(["+", "-"], (name) => [as(`b ${name} n`), as(`price ${name} units`), as(`ts ${name} INTERVAL '1' MONTH`)]),
  "*": [as("x * y"), as("price * units")],
  "/": [as("b / n", "b // n"), as("x / y"), as("price / units", quotient("price", "units"))],
  "%": [as("b % n"), as("y % x", "fmod(y, x)"), as("price % units")],
  MOD: as("MOD(b, n)"),
  NEGATE: as("-b"),
  CASE: as("CASE WHEN n < 3 THEN 'low' WHEN n < 7 THEN w ELSE 'high' END"),
  IF: as("IF(n < 5, x, y)"),
  ...each(["COALESCE", "IFNULL", "NULLIF"], (name) => as(`${name}(j, n)`)),
  ...each(["GREATEST", "LEAST"], (name) => [as(`${name}(k, n, 5)`), as(`${name}(x, y / 1000)`)]),
  CAST: [
    ...["b", "y", "price", "d"].map((column) => as(`CAST(${column} AS STRING)`)),
    as("CAST(x AS STRING)", undefined, "x"),
    as("CAST(ts AS STRING)", "strftime(ts, '%Y-%m-%d %H:%M:%S.%g')"),
    as("CAST(f AS STRING)", "upper(CAST(f AS STRING))"),
    ...["BIGINT", "DOUBLE", "DECIMAL(20, 2)"].map((type) => as(`CAST(digits AS ${type})`)),
    as("CAST(stamp AS TIMESTAMP(3))"),
    as("CAST(ts AS DATE)"),
    as("CAST(ts AS TIME)", "CAST(date_trunc('second', ts) AS TIME)"),
    as("CAST(y AS INT)", "CAST(trunc(y) AS INT)"),
    as("CAST(y AS DECIMAL(12, 4))"),
    as("CAST(price AS DOUBLE)"),
    as("CAST(a AS ARRAY<BIGINT>)", "CAST(a AS BIGINT[])"),
    as("CAST(a AS STRING)"),
  ],
  TRY_CAST: [as("TRY_CAST(digits AS INT)"), as("TRY_CAST(IF(n < 5, digits, s) AS INT)")],
};

const NUMBERS: Calls = {
  ROUND: [as("ROUND(x, 3)"), as("ROUND(price, 1)"), as("ROUND(b, -2)")],
  TRUNCATE: [
    as("TRUNCATE(x, 3)", "trunc(x, 3)", "trunc(CAST(x AS DECIMAL(12, 10)), 3)"),
    as("TRUNCATE(price, 1)", "trunc(price, 1)"),
  ],
  FLOOR: [
    as("FLOOR(y)"),
    as("FLOOR(price)"),
    as("FLOOR(ts TO HOUR)", "date_trunc('hour', ts)"),
    as("FLOOR(ts TO WEEK)", "date_trunc('week', ts + INTERVAL 1 DAY) - INTERVAL 1 DAY"),
  ],
  CEIL: [as("CEIL(y)"), as("CEIL(ts TO HOUR)", "date_trunc('hour', ts + INTERVAL 3599999 MILLISECOND)")],
  SIGN: [as("SIGN(x - 0.5)"), as("SIGN(n - 5)")],
  POWER: as("POWER(y, x)"),
  LOG: as("LOG(2, y)"),
  E: as("E()", "exp(1)"),
  RAND: as("RAND()", "random()", "any"),
  RAND_INTEGER: as("RAND_INTEGER(100)", "CAST(random() * 100 AS INT)", "any"),
  UUID: as("UUID()", "CAST(uuid() AS VARCHAR)", "any"),
};

export const capitalized = (text: string): string =>
  text.replace(/[a-z\d]+/gi, (word) => word[0].toUpperCase() + word.slice(1).toLowerCase());

const STRINGS: Calls = {
  "||": as("s || w"),
  CONCAT: as("CONCAT(w, '-', s)"),
  CONCAT_WS: as("CONCAT_WS('-', w, s, digits)"),
  INITCAP: as("INITCAP(s)", "upper(s[1]) || lower(s[2:])", capitalized),
  TRIM: as("TRIM(BOTH '0a' FROM s)"),
  BTRIM: as("BTRIM(s)", "trim(s)"),
  SUBSTRING: as("SUBSTRING(s, n, 6)"),
  ...each(["LPAD", "RPAD"], (name) => as(`${name}(s, 30, '*')`)),
  OVERLAY: as("OVERLAY(s PLACING '##' FROM 3)", "s[:2] || '##' || s[5:]"),
  REPLACE: as("REPLACE(s, 'e', '[e]')"),
  TRANSLATE: as("TRANSLATE(s, 'aeiou', 'AEI')"),
  REPEAT: as("REPEAT(w, n)"),
  CHR: as("CHR(64 + n)"),
  ELT: as("ELT(n, w, s, 'third')", "CASE n WHEN 1 THEN w WHEN 2 THEN s WHEN 3 THEN 'third' END"),
  PRINTF: [
    as("PRINTF('%s:%05d', w, k)"),
    as("PRINTF('%.2f', x)", undefined, "CAST(CAST(x AS DECIMAL(12, 10)) AS DECIMAL(12, 2))"),
  ],
  POSITION: as("POSITION('ar' IN s)"),
  LOCATE: as("LOCATE('ar', s)", "instr(s, 'ar')"),
  INSTR: as("INSTR(s, 'ar')"),
  STARTSWITH: as("STARTSWITH(s, w)", "starts_with(s, w)"),
  ENDSWITH: as("ENDSWITH(s, '7')", "ends_with(s, '7')"),
  IS_ALPHA: as("IS_ALPHA(w)", "regexp_full_match(w, '\\pL+')"),
  IS_DIGIT: as("IS_DIGIT(digits)", "regexp_full_match(digits, '\\d+')"),
  IS_DECIMAL: as("IS_DECIMAL(digits)", "TRY_CAST(digits AS DOUBLE) IS NOT NULL"),
  SPLIT: as("SPLIT(tags, ',')"),
  SPLIT_INDEX: as("SPLIT_INDEX(tags, ',', 2)", "split_part(tags, ',', 3)"),
  LIKE: [as("s LIKE '%ar%1_'"), as("s LIKE w || '%'")],
  "SIMILAR TO": as("s SIMILAR TO '(amber|jade)%[0-4]'", "s SIMILAR TO '(amber|jade).*[0-4]'"),
  REGEXP: as("REGEXP(s, '[a-e]r [0-9]+5')", "regexp_matches(s, '[a-e]r [0-9]+5')"),
  REGEXP_REPLACE: as("REGEXP_REPLACE(s, '[0-9]+', '#')", "regexp_replace(s, '[0-9]+', '#', 'g')"),
  REGEXP_EXTRACT: [
    as("REGEXP_EXTRACT(url, 'items/([0-9]+)', 1)"),
    as("REGEXP_EXTRACT(url, '^(https?://)?([^/]+)/(.*)\\?(.*)$', 2)"),
  ],
  REGEXP_EXTRACT_ALL: as("REGEXP_EXTRACT_ALL(s, '([a-z]+)', 1)"),
  REGEXP_SUBSTR: as("REGEXP_SUBSTR(s, '[0-9]+')", "regexp_extract(s, '[0-9]+')"),
  REGEXP_COUNT: as("REGEXP_COUNT(s, '[a-z]+')", "len(regexp_extract_all(s, '[a-z]+'))"),
  REGEXP_INSTR: as("REGEXP_INSTR(s, '[0-9]+')", "instr(s, regexp_extract(s, '[0-9]+'))"),
};

export const HOST = "regexp_extract(url, '://([^/]+)', 1)";
const sha =
  (bits: 224 | 384 | 512) =>
  (s: string): string =>
    Bun.CryptoHasher.hash(`sha${bits}`, s, "hex");

const ENCODINGS: Calls = {
  ENCODE: as("ENCODE(s, 'UTF-8')", "encode(s)", "to_base64(encode(s))"),
  DECODE: as("DECODE(blob, 'UTF-8')", "decode(blob)"),
  TO_BASE64: as("TO_BASE64(s)", "to_base64(encode(s))"),
  FROM_BASE64: as("FROM_BASE64(base64)", "decode(from_base64(base64))"),
  HEX: [as("HEX(s)"), as("HEX(b)")],
  UNHEX: as("UNHEX(hexed)", undefined, "to_base64(unhex(hexed))"),
  BIN: as("BIN(b)"),
  PARSE_URL: [
    as("PARSE_URL(url, 'HOST')", HOST),
    as("PARSE_URL(url, 'QUERY', 'page')", "regexp_extract(url, '[?&]page=([^&#]*)', 1)"),
  ],
  INET_ATON: as(
    "INET_ATON(ip)",
    "list_reduce(CAST(split(ip, '.') AS BIGINT[]), lambda upper, part: 256 * upper + part)",
  ),
  INET_NTOA: as("INET_NTOA(b)", "concat_ws('.', b >> 24, (b >> 16) & 255, (b >> 8) & 255, b & 255)"),
  URL_ENCODE: as("URL_ENCODE(url)"),
  URL_DECODE: as("URL_DECODE(url)"),
  ...Object.fromEntries(
    ([224, 384, 512] as const).map((bits) => [`SHA${bits}`, as(`SHA${bits}(s)`, "sha256(s)", sha(bits))]),
  ),
  SHA2: as("SHA2(s, 256)", "sha256(s)"),
  HASH_CODE: as("HASH_CODE(s)", "hash(s) >> 33", (s) =>
    Math.abs([...s].reduce((hash, unit) => (Math.imul(hash, 31) + unit.charCodeAt(0)) | 0, 0)),
  ),
};

const SECONDS = "'%Y-%m-%d %H:%M:%S'";
export const IN_TOKYO = `strftime(timezone('Asia/Tokyo', timezone('Europe/Berlin', CAST(stamp AS TIMESTAMP))), ${SECONDS})`;

const TIMES: Calls = {
  ...each(["CURRENT_TIMESTAMP", "LOCALTIMESTAMP", "CURRENT_DATE", "CURRENT_TIME", "LOCALTIME"], (name) =>
    as(name, name, "any"),
  ),
  ...each(["NOW", "CURRENT_ROW_TIMESTAMP", "PROCTIME"], (name) => as(`${name}()`, "now()", "any")),
  EXTRACT: [
    as("EXTRACT(YEAR FROM d)"),
    as("EXTRACT(ISODOW FROM ts)"),
    as("EXTRACT(EPOCH FROM ts)", "epoch_ms(ts) // 1000"),
  ],
  DAYOFWEEK: as("DAYOFWEEK(ts)", "dayofweek(ts) + 1"),
  TIMESTAMPADD: [
    as("TIMESTAMPADD(HOUR, n, ts)", "ts + to_hours(n)"),
    as("TIMESTAMPADD(MONTH, n, d)", "CAST(d + to_months(n) AS DATE)"),
  ],
  TIMESTAMPDIFF: [
    as("TIMESTAMPDIFF(MINUTE, ts, later)", "date_sub('minute', ts, later)"),
    as("TIMESTAMPDIFF(MONTH, ts, later)", "date_sub('month', ts, later)"),
  ],
  "TIME DIFFERENCE": as("(later - ts) DAY TO SECOND > INTERVAL '9' DAY", "later - ts > INTERVAL 9 DAY"),
  OVERLAPS: as(
    "(ts, INTERVAL '30' DAY) OVERLAPS (later, INTERVAL '9' DAY)",
    "ts <= later + INTERVAL 9 DAY AND later <= ts + INTERVAL 30 DAY",
  ),
  DATE_FORMAT: [
    as("DATE_FORMAT(ts, 'yyyy-MM-dd HH:mm')", "strftime(ts, '%Y-%m-%d %H:%M')"),
    as("DATE_FORMAT(ts, 'EEE, dd MMM hh:mm a')", "strftime(ts, '%a, %d %b %I:%M %p')"),
  ],
  TO_DATE: as("TO_DATE(stamp, 'yyyy-MM-dd')", "CAST(strptime(stamp[:10], '%Y-%m-%d') AS DATE)"),
  TO_TIMESTAMP: as("TO_TIMESTAMP(stamp, 'yyyy-MM-dd HH:mm:ss')", `strptime(stamp, ${SECONDS})`),
  TO_TIMESTAMP_LTZ: as("TO_TIMESTAMP_LTZ(b, 3)", "make_timestamp_ms(b)"),
  FROM_UNIXTIME: as("FROM_UNIXTIME(b)", `strftime(make_timestamp_ms(b * 1000), ${SECONDS})`),
  UNIX_TIMESTAMP: as("UNIX_TIMESTAMP(stamp)", "epoch(CAST(stamp AS TIMESTAMP))"),
  CONVERT_TZ: as("CONVERT_TZ(stamp, 'Europe/Berlin', 'Asia/Tokyo')", IN_TOKYO),
};

/** DuckDB's own sets have no order. */
const inOrder = (list: string): string => `list_filter(${list}, lambda e, i: list_position(${list}, e) = i)`;

const COLLECTIONS: Calls = {
  ROW: as("ROW(n, w)"),
  FIELD: as("r.label"),
  OBJECT_OF: as("OBJECT_OF('Item', 'code', n, 'label', w).label", "{'code': n, 'label': w}.label"),
  OBJECT_UPDATE: as(
    "OBJECT_UPDATE(OBJECT_OF('Item', 'code', n, 'label', w), 'label', s).label",
    "{'code': n, 'label': s}.label",
  ),
  ITEM: [as("a[2]"), as("m['one']")],
  CARDINALITY: as("CARDINALITY(a)", "len(a)"),
  // A SELECT has no watermark.
  CURRENT_WATERMARK: as("COALESCE(CURRENT_WATERMARK(ts), ts)", "ts"),
  TIMEZONE: as("CAST(TIMEZONE('Asia/Tokyo', ts) AS TIMESTAMP(3))", "timezone('UTC', timezone('Asia/Tokyo', ts))"),
  TYPEOF: as("TYPEOF(x)"),
  ARRAY: as("ARRAY[n, k, j]"),
  ELEMENT: as("ELEMENT(ARRAY_SLICE(a, 1, 1))", "a[:1][1]"),
  ARRAY_CONTAINS: as("ARRAY_CONTAINS(a, n)"),
  ARRAY_POSITION: as("ARRAY_POSITION(a, n)", "coalesce(list_position(a, n), 0)"),
  ARRAY_REMOVE: as("ARRAY_REMOVE(a, n)", "list_filter(a, lambda e: e <> n)"),
  ARRAY_APPEND: as("ARRAY_APPEND(a, n)"),
  ARRAY_PREPEND: as("ARRAY_PREPEND(a, n)", "list_prepend(n, a)"),
  ARRAY_CONCAT: as("ARRAY_CONCAT(a, a2)"),
  ARRAY_UNION: as("ARRAY_UNION(a, a2)", "list_distinct(a || a2)", inOrder("a || a2")),
  ARRAY_INTERSECT: as(
    "ARRAY_INTERSECT(a, a2)",
    "list_intersect(a, a2)",
    `list_filter(${inOrder("a")}, lambda e: e IN a2)`,
  ),
  ARRAY_EXCEPT: as(
    "ARRAY_EXCEPT(a, a2)",
    "list_distinct(list_filter(a, lambda e: e NOT IN a2))",
    `list_filter(${inOrder("a")}, lambda e: e NOT IN a2)`,
  ),
  ARRAY_DISTINCT: as("ARRAY_DISTINCT(a)", undefined, inOrder("a")),
  ARRAY_SLICE: as("ARRAY_SLICE(a, 2, 4)"),
  ARRAY_SORT: as("ARRAY_SORT(words)"),
  ARRAY_MAX: as("ARRAY_MAX(a)", "list_max(a)"),
  ARRAY_MIN: as("ARRAY_MIN(a)", "list_min(a)"),
  ARRAY_JOIN: as("ARRAY_JOIN(words, '/')", "array_to_string(words, '/')"),
  MAP: as("MAP['one', n, w, k]", "MAP {'one': n, w: k}"),
  MAP_FROM_ARRAYS: as("MAP_FROM_ARRAYS(ARRAY['one', w], ARRAY[n, k])", "map(['one', w], [n, k])"),
  MAP_UNION: as("MAP_UNION(m, MAP['two', n])", "map_concat(m, MAP {'two': n})", "map_concat(MAP {'two': n}, m)"),
  STR_TO_MAP: as(
    "STR_TO_MAP(pairs)['page']",
    "map_from_entries([(split_part(e, '=', 1), split_part(e, '=', 2)) FOR e IN split(pairs, ',')])['page']",
  ),
};

const JSON_CALLS: Calls = {
  "IS JSON": as("doc IS JSON", "json_valid(doc)"),
  JSON_EXISTS: as("JSON_EXISTS(doc, '$.tags[0]')"),
  JSON_VALUE: [
    as("JSON_VALUE(doc, '$.user.name')", "doc ->> '$.user.name'"),
    as("JSON_VALUE(doc, '$.user.age' RETURNING INT)", "CAST(doc ->> '$.user.age' AS INT)"),
  ],
  JSON_QUERY: [
    as("JSON_QUERY(doc, '$.user')", "doc -> '$.user'"),
    as("JSON_QUERY(doc, '$.tags[*]')", "to_json(doc -> '$.tags[*]')"),
  ],
  JSON_UNQUOTE: as(`JSON_UNQUOTE('"' || s || '"')`, `('"' || s || '"') ->> '$'`),
  JSON_OBJECT: as("JSON_OBJECT('name' VALUE s, 'size' VALUE k)", "json_object('name', s, 'size', k)"),
  JSON_ARRAY: as("JSON_ARRAY(s, k)"),
  JSON_STRING: [as("JSON_STRING(s)", "to_json(s)"), as("JSON_STRING(words)", "to_json(words)")],
  JSON: as(
    "JSON_ARRAY(JSON(doc))",
    "json_array(json(doc))",
    `concat('[{"id":', id, ',"tags":', doc -> '$.tags', ',"user":', doc -> '$.user', '}]')`,
  ),
  JSON_QUOTE: as("JSON_QUOTE(tags)"),
  PARSE_JSON: [
    as("CAST(PARSE_JSON(doc)['user']['name'] AS STRING)", "doc ->> '$.user.name'"),
    as("CAST(PARSE_JSON(doc)['user']['age'] AS INT)", "CAST(doc ->> '$.user.age' AS INT)"),
    as("CAST(PARSE_JSON(doc)['tags'] AS ARRAY<STRING>)", "CAST(doc -> '$.tags' AS VARCHAR[])"),
  ],
  TRY_PARSE_JSON: as("JSON_STRING(TRY_PARSE_JSON(doc)['tags'][1])", "TRY_CAST(doc AS JSON) -> '$.tags[0]'"),
};

const byKey = (own: string, peer = own, expected?: string): Call =>
  as(`${own} GROUP BY k`, `${peer} GROUP BY k`, expected && (expected === "any" ? expected : `${expected} GROUP BY k`));
const over = (call: string): Call => as(`${call} OVER (PARTITION BY k ORDER BY id)`);
const HOUR = "INTERVAL '1' HOUR";
const HOUR_OF_TS = "date_trunc('hour', ts)";

/** Each bound of a group window, with DuckDB's own form of the window where it has one. */
function groupWindow(window: string, sizes: string, start?: string): Calls {
  // A window with no peer is timed on a tenth of the rows, to keep the run short.
  const filter = start ? "" : "WHERE k < 100";
  const own = (bound: string): string => `${window}_${bound}(ts, ${sizes}) ${filter} GROUP BY ${window}(ts, ${sizes})`;
  const call = (bound: string, ms: number): Call => ({
    own: own(bound),
    peer: start && `${start} + to_milliseconds(${ms}) GROUP BY ${start}`,
  });
  return {
    [`${window}_START`]: call("START", 0),
    [`${window}_END`]: call("END", 3_600_000),
    [`${window}_ROWTIME`]: call("ROWTIME", 3_599_999),
    [`${window}_PROCTIME`]: { ...call("PROCTIME", 0), expected: "any" },
  };
}

const AGGREGATES: Calls = {
  COUNT: [byKey("COUNT(j)"), byKey("COUNT(DISTINCT n)")],
  APPROX_COUNT_DISTINCT: byKey("APPROX_COUNT_DISTINCT(b)", undefined, "count(DISTINCT b)"),
  ...each(["SUM", "AVG"], (name) => [byKey(`${name}(x)`), byKey(`${name}(price)`)]),
  SUM0: byKey("SUM0(b)", "sum(b)"),
  ...each(["MIN", "MAX"], (name) => [byKey(`${name}(x)`), byKey(`${name}(s)`)]),
  ...each(["BOOL_AND", "BOOL_OR"], (name) => byKey(`${name}(f)`)),
  FIRST_VALUE: byKey("FIRST_VALUE(b)", "first(b)", "first(b ORDER BY id)"),
  LAST_VALUE: byKey("LAST_VALUE(b)", "last(b)", "last(b ORDER BY id)"),
  PERCENTILE: byKey("PERCENTILE(x, 0.9)", "quantile_cont(x, 0.9)"),
  SINGLE_VALUE: as("SINGLE_VALUE(n) GROUP BY id", "first(n) GROUP BY id"),
  LISTAGG: byKey("LISTAGG(w, ',')", undefined, "listagg(w, ',' ORDER BY id)"),
  ARRAY_AGG: byKey("ARRAY_AGG(n)", undefined, "array_agg(n ORDER BY id)"),
  COLLECT: byKey("COLLECT(w)[CAST('jade' AS STRING)]", "histogram(w)['jade']"),
  JSON_ARRAYAGG: byKey("JSON_ARRAYAGG(n)", "json_group_array(n)", "to_json(list(n ORDER BY id))"),
  JSON_OBJECTAGG: byKey(
    "JSON_OBJECTAGG(CAST(id AS STRING) VALUE n)",
    "json_group_object(id, n)",
    "to_json(map_from_entries(list((CAST(id AS STRING), n) ORDER BY CAST(id AS STRING))))",
  ),
  NTILE: over("NTILE(4)"),
  LAG: over("LAG(b)"),
  LEAD: over("LEAD(b)"),
  GROUPING: as("GROUPING(k, n) GROUP BY ROLLUP (k, n)"),
  GROUP_ID: as("GROUP_ID() GROUP BY ROLLUP (k, n)", "0 GROUP BY ROLLUP (k, n)"),
  ...groupWindow("TUMBLE", HOUR, HOUR_OF_TS),
  ...groupWindow("HOP", `INTERVAL '30' MINUTE, ${HOUR}`),
  ...groupWindow("SESSION", "INTERVAL '2' MINUTE"),
};

/** By the function's name in the registry. */
export const WRITTEN: Calls = {
  ...OPERATORS,
  ...NUMBERS,
  ...STRINGS,
  ...ENCODINGS,
  ...TIMES,
  ...COLLECTIONS,
  ...JSON_CALLS,
  ...AGGREGATES,
};
