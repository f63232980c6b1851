/** Expressions as people write them, each of several functions. */
import type { Call } from "./trial.ts";
import { as, capitalized, HOST, IN_TOKYO } from "./written.ts";

export const EVERYDAY: Readonly<Record<string, Call>> = {
  "LPAD, INITCAP and REVERSE": as("LPAD(INITCAP(REVERSE(s)), 30, '*')", "lpad(upper(reverse(s)), 30, '*')", (s) =>
    capitalized([...s].reverse().join("")).padStart(30, "*"),
  ),
  JSON_VALUE: as(
    "JSON_VALUE(doc, '$.user.name') || JSON_VALUE(doc, '$.id')",
    "(doc ->> '$.user.name') || (doc ->> '$.id')",
  ),
  PARSE_URL: as("PARSE_URL(url, 'HOST')", HOST),
  CONVERT_TZ: as("CONVERT_TZ(stamp, 'Europe/Berlin', 'Asia/Tokyo')", IN_TOKYO),
  "SPLIT and array functions": as(
    "ARRAY_JOIN(ARRAY_SORT(ARRAY_DISTINCT(SPLIT(tags, ','))), '|')",
    "array_to_string(list_sort(list_distinct(split(tags, ','))), '|')",
  ),
  "a DOUBLE to text": as("CAST(y / 7 AS STRING)"),
  "LN, POWER and SIN": as("LN(y) + POWER(y, 1.5) + SIN(y)"),
  "DECIMAL division": as(
    "CAST(price / units AS DECIMAL(18, 4))",
    "CAST(price / units AS DECIMAL(18, 4))",
    "CAST(CAST(price / units AS DECIMAL(28, 11)) AS DECIMAL(18, 4))",
  ),
  SHA256: as("SHA256(s)"),
  "regular expressions": as(
    "REGEXP_REPLACE(s, '[0-9]+', '#') || REGEXP_EXTRACT(url, 'items/([0-9]+)', 1)",
    "regexp_replace(s, '[0-9]+', '#', 'g') || regexp_extract(url, 'items/([0-9]+)', 1)",
  ),
  "UPPER, TRIM and SUBSTRING": as("UPPER(TRIM(SUBSTRING(s, 3, 12))) || '-' || w"),
  "CASE and LIKE": as("CASE WHEN s LIKE '%ar%' THEN y * 2 WHEN w IN ('amber', 'jade') THEN y ELSE 0 END"),
  "text to a time and back": as(
    "DATE_FORMAT(TO_TIMESTAMP(stamp) + INTERVAL '1' DAY, 'dd.MM.yyyy HH:mm')",
    "strftime(CAST(stamp AS TIMESTAMP) + INTERVAL 1 DAY, '%d.%m.%Y %H:%M')",
  ),
};
