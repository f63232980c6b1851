import { notNull, VARIANT } from "../../types/sql-type.ts";
import { parseVariant, tryParseVariant } from "../../types/variant.ts";
import { define, FLAG, optional, TEXT } from "./define.ts";

export const VARIANTS = [
  define({
    name: "PARSE_JSON",
    usage: "PARSE_JSON(s[, allow_duplicate_keys])",
    summary: "JSON text as a VARIANT. A repeated key is an error, unless it is allowed: then its last value counts.",
    takes: [TEXT, optional(FLAG)],
    returns: notNull(VARIANT),
    canFail: true,
    run: (text, allowsDuplicateKeys = false) => parseVariant(text, allowsDuplicateKeys),
  }),
  define({
    name: "TRY_PARSE_JSON",
    usage: "TRY_PARSE_JSON(s[, allow_duplicate_keys])",
    summary: "As PARSE_JSON, but NULL where that fails.",
    takes: [TEXT, optional(FLAG)],
    returns: VARIANT,
    run: (text, allowsDuplicateKeys = false) => tryParseVariant(text, allowsDuplicateKeys) ?? null,
  }),
];
