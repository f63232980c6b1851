/**
 * The functions of other dialects, with what to write here. They are only hints, as most differ from ours in some
 * detail. Those that Postgres's clients write by themselves are accepted, as `core/functions/synonyms`.
 */

/** By what to write, the names that others have for it. */
export const FOREIGN_FUNCTIONS: Readonly<Record<string, string>> = {
  // Conditions and casts
  "COALESCE(a, b)": "NVL",
  "COALESCE(a, b), or a IS NULL": "ISNULL",
  "COALESCE(x, 0)": "ZEROIFNULL",
  "IF(condition, a, b)": "IFF IIF",
  "IF(x IS NOT NULL, a, b)": "NVL2",
  "a IS NOT DISTINCT FROM b": "EQUAL_NULL",
  "a / NULLIF(b, 0)": "SAFE_DIVIDE DIV0 TRY_DIVIDE",
  "CAST(value AS type)": "CONVERT TO_NUMBER TO_DECIMAL TO_DOUBLE",
  "CAST(value AS STRING)": "TO_VARCHAR TO_STRING STR",
  "TRY_CAST(value AS type)": "SAFE_CAST TRY_CONVERT TRY_TO_NUMBER TRY_TO_DATE TRY_TO_TIMESTAMP",
  // Strings
  "CHAR_LENGTH(s)": "LEN STRLEN",
  "UPPER(s)": "UCASE",
  "LOWER(s)": "LCASE",
  "SUBSTRING(s, start, length)": "MID",
  "POSITION(needle IN s)": "CHARINDEX",
  "POSITION(needle IN s) > 0": "CONTAINS CONTAINS_SUBSTR",
  "ENDSWITH(s, affix)": "ENDS_WITH",
  "REPEAT(s, count)": "REPLICATE SPACE",
  "OVERLAY(s PLACING t FROM start FOR length)": "STUFF",
  "CHR(code)": "CHAR",
  "PRINTF(format, value), or DATE_FORMAT(timestamp, 'yyyy-MM-dd')": "FORMAT FORMAT_STRING",
  "SPLIT(s, separator)": "STRING_TO_ARRAY STRING_SPLIT STR_SPLIT",
  "SPLIT_PART(s, separator, n)": "SUBSTRING_INDEX STRTOK",
  "REGEXP(s, regex)": "REGEXP_LIKE REGEXP_CONTAINS REGEXP_MATCHES RLIKE",
  "REGEXP_EXTRACT(s, regex, 1)": "REGEXP_MATCH",
  "TO_BASE64(s)": "BASE64 BASE64_ENCODE",
  "FROM_BASE64(s)": "UNBASE64 BASE64_DECODE_STRING",
  "HEX(x)": "TO_HEX",
  "HASH_CODE(x), or MD5(s)": "HASH FARM_FINGERPRINT XXHASH64 HASHBYTES",
  "UUID()": "GEN_RANDOM_UUID GENERATE_UUID UUID_STRING NEWID",
  // Dates and times
  CURRENT_TIMESTAMP: "GETDATE GETUTCDATE SYSDATE SYSDATETIME SYSTIMESTAMP CURRENT_DATETIME CLOCK_TIMESTAMP",
  CURRENT_DATE: "CURDATE TODAY",
  "TIMESTAMPADD(DAY, count, ts), or ts + INTERVAL '1' DAY": "DATEADD DATE_ADD ADDDATE TIMESTAMP_ADD DATETIME_ADD",
  "ts - INTERVAL '1' DAY": "DATE_SUB SUBDATE TIMESTAMP_SUB DATETIME_SUB TIMESTAMPSUB",
  "TIMESTAMPADD(MONTH, count, ts)": "ADD_MONTHS",
  "TIMESTAMPDIFF(DAY, earlier, later)": "DATEDIFF DATE_DIFF TIMESTAMP_DIFF DATETIME_DIFF AGE",
  "TIMESTAMPDIFF(MONTH, earlier, later)": "MONTHS_BETWEEN",
  "EXTRACT(YEAR FROM ts)": "DATEPART",
  "DAYOFMONTH(ts)": "DAY",
  "WEEK(ts)": "WEEKOFYEAR",
  "DAYOFWEEK(ts), which is 1 for Sunday": "WEEKDAY",
  "DATE_TRUNC('day', ts)": "TIMESTAMP_TRUNC DATETIME_TRUNC DATETRUNC",
  "FLOOR(ts TO HOUR), or FROM TUMBLE(TABLE t, DESCRIPTOR(ts), size)": "TIME_BUCKET DATE_BIN TIME_SLICE WINDOW",
  "DATE_FORMAT(ts, 'yyyy-MM-dd')": "STRFTIME FORMAT_DATE FORMAT_TIMESTAMP FORMAT_DATETIME TIMESTAMPTOSTRING DATENAME",
  "TO_DATE(s, 'yyyy-MM-dd')": "PARSE_DATE STR_TO_DATE",
  "TO_TIMESTAMP(s, 'yyyy-MM-dd HH:mm:ss')": "STRPTIME PARSE_TIMESTAMP PARSE_DATETIME STRINGTOTIMESTAMP",
  "TO_TIMESTAMP_LTZ(seconds, 0)": "TIMESTAMP_SECONDS",
  "TO_TIMESTAMP_LTZ(milliseconds, 3)": "TIMESTAMP_MILLIS EPOCH_MS",
  "DATE_PART('epoch', ts)": "UNIX_SECONDS UNIX_MILLIS EPOCH",
  "ts AT TIME ZONE 'Europe/Berlin'": "CONVERT_TIMEZONE FROM_UTC_TIMESTAMP TO_UTC_TIMESTAMP",
  // Collections and JSON
  "ARRAY[1, 2]": "ARRAY_CONSTRUCT LIST_VALUE",
  "MAP['key', 1]": "AS_MAP",
  "ROW(1, 'a'), in a CAST to ROW<name type, …> for names": "STRUCT NAMED_STRUCT STRUCT_PACK",
  "CARDINALITY(collection)": "SIZE ARRAY_LENGTH ARRAY_SIZE",
  "collection[index], where an array counts from 1": "ELEMENT_AT GET LIST_EXTRACT OFFSET SAFE_OFFSET ORDINAL",
  "ARRAY_CONTAINS(items, x)": "LIST_CONTAINS",
  "ARRAY_CONCAT(a, b)": "ARRAY_CAT LIST_CONCAT",
  "ARRAY_SORT(items)": "SORT_ARRAY LIST_SORT",
  "CROSS JOIN UNNEST(items) AS t (item) in the FROM clause": "EXPLODE POSEXPLODE FLATTEN UNNEST",
  "JSON_VALUE(json, '$.key')":
    "GET_JSON_OBJECT JSON_EXTRACT_SCALAR JSON_EXTRACT_STRING JSON_EXTRACT_PATH_TEXT EXTRACTJSONFIELD",
  "JSON_VALUE(json, '$.key'), or JSON_QUERY(json, '$.key') for an object or an array": "JSON_EXTRACT GET_PATH",
  "PARSE_JSON(s)": "FROM_JSON OPENJSON",
  "JSON_STRING(x)": "TO_JSON TO_JSON_STRING ROW_TO_JSON",
  "JSON_OBJECT('key' VALUE x)": "JSON_BUILD_OBJECT JSONB_BUILD_OBJECT OBJECT_CONSTRUCT",
  "s IS JSON": "ISJSON JSON_VALID",
  // Aggregates
  "LISTAGG(s, ',')": "GROUP_CONCAT",
  "ARRAY_AGG(x)": "COLLECT_LIST LIST",
  "ARRAY_AGG(DISTINCT x)": "COLLECT_SET",
  "JSON_ARRAYAGG(x)": "JSON_AGG JSONB_AGG",
  "COUNT(*)": "COUNT_BIG",
  "COUNT(DISTINCT x)": "COUNT_DISTINCT",
  "COUNT(*) FILTER (WHERE condition)": "COUNT_IF COUNTIF",
  "AVG(x)": "MEAN",
  "STDDEV_SAMP(x)": "STDEV STD",
  "PERCENTILE(x, 0.5)":
    "MEDIAN PERCENTILE_CONT PERCENTILE_DISC PERCENTILE_APPROX APPROX_PERCENTILE APPROX_QUANTILES QUANTILE QUANTILE_CONT",
  "APPROX_COUNT_DISTINCT(x)": "APPROX_DISTINCT HLL",
  "BOOL_AND(x)": "LOGICAL_AND BOOLAND_AGG",
  "BOOL_OR(x)": "LOGICAL_OR BOOLOR_AGG",
  "FIRST_VALUE(x)": "FIRST ANY_VALUE EARLIEST_BY_OFFSET",
  "LAST_VALUE(x)": "LAST LATEST_BY_OFFSET",
  "QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY x DESC) = 1": "MAX_BY MIN_BY ARG_MAX ARG_MIN TOPK",
  "LAG(x, n), FIRST_VALUE(x) or LAST_VALUE(x)": "NTH_VALUE",
  // Queries and tables
  "LIMIT n at the end of the query": "TOP",
  "a LIKE b OR a LIKE c, or a = ANY (subquery)": "ANY",
  "a table WITH ('connector' = 'datagen'), or UNNEST(ARRAY[1, 2])": "GENERATE_SERIES GENERATE_ARRAY RANGE SEQUENCE",
  "the path itself, as in FROM 'orders/*.csv'":
    "READ_CSV READ_CSV_AUTO READ_JSON READ_JSON_AUTO READ_PARQUET READ_FILES",
};

/** The same, for the columns that others give every table. */
const FOREIGN_COLUMNS: Readonly<Record<string, string>> = {
  CURRENT_TIMESTAMP: "SYSDATE SYSTIMESTAMP",
  $rowtime: "ROWTIME _PARTITIONTIME",
  window_start: "WINDOWSTART",
  window_end: "WINDOWEND",
  "LIMIT n, or ROW_NUMBER() OVER (…)": "ROWNUM",
  "the columns themselves": "ALL",
  "DATE_TRUNC('day', ts) or FLOOR(ts TO DAY), if it is meant as a unit": "YEAR QUARTER MONTH WEEK DAY HOUR MINUTE",
};

/** A sentence, if the name is another dialect's. It is in upper case. */
export function functionAdvice(name: string): string | undefined {
  return adviceIn(FOREIGN_FUNCTIONS, name);
}

export function columnAdvice(name: string): string | undefined {
  return adviceIn(FOREIGN_COLUMNS, name);
}

function adviceIn(table: Readonly<Record<string, string>>, name: string): string | undefined {
  const ours = Object.keys(table).find((spelling) => table[spelling].split(" ").includes(name));
  return ours && `Write ${ours}.`;
}
