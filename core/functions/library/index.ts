import { ARRAYS } from "./array.ts";
import { CLOCK } from "./clock.ts";
import { ENCODING } from "./encoding.ts";
import { HASHES } from "./hash.ts";
import { INET } from "./inet.ts";
import { JSON_BUILDERS } from "./json-build.ts";
import { JSON_QUERIES } from "./json-query.ts";
import { MAPS } from "./map.ts";
import { MATH } from "./math.ts";
import { OBJECTS } from "./objects.ts";
import { PATTERNS } from "./pattern.ts";
import { PRINTF } from "./printf.ts";
import { RANDOM } from "./random.ts";
import { ROUNDING } from "./rounding.ts";
import { STRINGS } from "./string.ts";
import { STRING_SEARCH } from "./string-search.ts";
import { STRUCTURE } from "./structure.ts";
import { TIME_CONVERSION } from "./time-conversion.ts";
import { TIME_UNITS } from "./time-units.ts";
import { URLS } from "./url.ts";
import { VARIANTS } from "./variant.ts";

/** The built-in functions other than operators, casts and conditionals, under the headings of the reference. */
export const FAMILIES = {
  Numbers: [...ROUNDING, ...MATH, ...RANDOM],
  Strings: [...STRINGS, PRINTF, ...STRING_SEARCH],
  Patterns: PATTERNS,
  "Encodings, URLs and hashes": [...ENCODING, ...URLS, ...INET, ...HASHES],
  "Dates and times": [...CLOCK, ...TIME_UNITS, ...TIME_CONVERSION],
  "Rows, arrays and maps": [...STRUCTURE, ...OBJECTS, ...ARRAYS, ...MAPS],
  JSON: [...JSON_QUERIES, ...JSON_BUILDERS, ...VARIANTS],
};

export const LIBRARY = Object.values(FAMILIES).flat();
