/** Only an admin may name a path, a broker or a cluster. These rules say which options do, or could. */

import { at } from "../../core/errors.ts";
import type { Option } from "../../core/sql/ast/query.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { hintedOptions, hintsIn } from "../../core/sql/ast/tree.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { isSelfContained } from "../connectors/registry.ts";
import type { Access } from "./access.ts";

const ADDRESS_KEY = /^(?:engine|properties|s3|schema-registry)(?:\.|$)/;

/** Those that change how a table is read or refreshed, and never what it is connected to. */
const TUNING_KEY =
  /^(?:(?:scan|lookup|fields|refresh|evolution|snapshot|partition\.fields)\..+|bucket|format-version|.+\.ignore-parse-errors|number-of-rows|rows-per-second|retention\.time)$/;

type Keyed = Pick<Option, "key"> & Partial<Option>;

export function reachesOutside(options: Options): boolean {
  return Object.entries(options).some(([key, value]) => isOutward({ key, value }));
}

/** For the options that a statement gives to a table, which has the `current` ones. */
export function checkOptions(access: Access, options: readonly Keyed[], current: Options = {}): void {
  refuse(access, options.find(reachesOutside(current) ? isBeyondTuning : isOutward));
}

export function checkHints(access: Access, statement: Statement): void {
  refuse(access, hintedOptions(hintsIn(statement)).find(isBeyondTuning));
}

function isOutward({ key, value }: Keyed): boolean {
  return key === "connector" ? !isSelfContained(value ?? "") : ADDRESS_KEY.test(key);
}

function isBeyondTuning({ key }: Keyed): boolean {
  return !TUNING_KEY.test(key);
}

function refuse(access: Access, option: Keyed | undefined): void {
  if (!option) return;
  at(option.span, () => access.requireAdmin(`name a path or a broker, as the option '${option.key}' could`));
}
