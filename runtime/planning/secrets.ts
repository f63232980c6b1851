/** Options are shown to anyone who can run SHOW CREATE or read `information_schema`, so secrets are masked there. */
import type { CreateMaterializedTable } from "../../core/sql/ast-statement.ts";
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
