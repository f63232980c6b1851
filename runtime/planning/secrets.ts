/** Options are shown to anyone who can run SHOW CREATE or read `information_schema`, so secrets are masked there. */
import type { CreateMaterializedTable } from "../../core/sql/ast-statement.ts";
import { tokenAt } from "../../core/sql/lexer.ts";
import { parseScript } from "../../core/sql/parser.ts";
import { printStatement } from "../../core/sql/printer.ts";
import type { Options } from "../connectors/connector.ts";

const MASK = "******";
const SECRET_KEY = /(?:password|secret|token|jaas\.config|user[-.]info|keystore\.key)$/i;
const LOGIN_IN_URL = /(?<=:\/\/)[^/,]*(?=@)/g;

export function withoutSecrets(options: Options): Options {
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, masked(key, value)]));
}

/** Of a materialized table's stored definition. */
export function definitionWithoutSecrets(text: string): string {
  const statement = parseScript(text)[0] as CreateMaterializedTable;
  const options = statement.definition.options.map((option) => ({
    ...option,
    value: masked(option.key, option.value),
  }));
  return printStatement({ ...statement, definition: { ...statement.definition, options } });
}

function masked(key: string, value: string): string {
  if (SECRET_KEY.test(key)) return MASK;
  return key.endsWith("url") ? value.replace(LOGIN_IN_URL, MASK) : value;
}

/** For an error's snippet. The value of each `'key' = 'value'` that is a secret is starred out, and nothing moves. */
export function scriptWithoutSecrets(script: string): string {
  const parts: string[] = [];
  let copiedTo = 0;
  for (let key = tokenAt(script, 0); key.kind !== "end"; key = tokenAt(script, key.end)) {
    const sign = key.kind === "string" ? tokenAt(script, key.end) : undefined;
    if (!sign) continue;
    // The mistake may be that the sign is missing, or that the value is never closed.
    const value = sign.key === "=" ? tokenAt(script, sign.end) : sign;
    const written = script.slice(value.start + 1, value.kind === "string" ? value.end - 1 : value.end);
    if ((value.kind !== "string" && value.kind !== "unclosed") || masked(key.text, written) === written) continue;
    parts.push(script.slice(copiedTo, value.start + 1), written.replace(/[^\r\n]/g, "*"));
    copiedTo = value.start + 1 + written.length;
  }
  return parts.join("") + script.slice(copiedTo);
}
