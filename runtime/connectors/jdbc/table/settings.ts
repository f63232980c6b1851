/** The options of a jdbc table, which are Flink's. */

import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { isInteger } from "../../../../core/types/sql-type.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { durationOption, ignoreParallelism } from "../../connector/options.ts";
import { readWatermarkOptions } from "../../connector/watermark-options.ts";
import type { DatabaseAddress } from "../../database/address.ts";
import { parseJdbcUrl } from "./url.ts";

export interface JdbcSettings {
  readonly address: DatabaseAddress;
  /** The table's name, after that of its schema if there is one. */
  readonly nameParts: readonly NamePart[];
  readonly readsZeroDatesAsNull: boolean;
  readonly pushesFilters: boolean;
  /** The rows of a page of MySQL's, if the user has chosen them. */
  readonly fetchRows: number | undefined;
  /** As in Flink, a scan reads only the rows within these. */
  readonly bounds: { readonly column: string; readonly lower: bigint; readonly upper: bigint } | undefined;
  readonly lookupRetries: number;
  readonly cache: CacheSettings | undefined;
  readonly warnings: readonly string[];
}

export interface NamePart {
  readonly text: string;
  /** Set if SQL would read it as it is written, and Postgres would therefore fold it to lower case. */
  readonly isBare: boolean;
}

/** Each limit is Infinity if it is not set. */
export interface CacheSettings {
  readonly maxRows: number;
  readonly afterWriteMs: number;
  readonly afterAccessMs: number;
  readonly keepsMissingKeys: boolean;
}

const DEFAULT_TIMEOUT_MS = 60_000;
const DEFAULT_LOOKUP_RETRIES = 3;

const NAME_PART = /"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^.]+/.source;
const TABLE_NAME = new RegExp(`^(?:(${NAME_PART})\\.)?(${NAME_PART})$`, "s");

export function jdbcSettingsOf(table: ConnectorTable): JdbcSettings {
  const options = new OptionReader(table.options);
  options.text("connector");
  const address = addressOf(options);
  options.required("table-name");
  const nameParts = options.parsed("table-name", "a table's name, or 'schema.table'", namePartsOf) as NamePart[];
  if (address.product === "MySQL" && address.database === "" && nameParts.length === 1) {
    throw new UserError("Name a database, in the option 'url' or before the 'table-name'.");
  }
  if (address.product === "PostgreSQL") options.ignore(["scan.fetch-size"], "a scan of Postgres is one stream");
  const settings = {
    address: { ...address, database: address.database || defaultDatabase(address) },
    nameParts,
    readsZeroDatesAsNull: address.readsZeroDatesAsNull ?? false,
    pushesFilters: options.choice("filter.handling.policy", ["always", "never"]) !== "never",
    fetchRows: options.integer("scan.fetch-size", -(2 ** 31)),
    bounds: boundsOf(options.under("scan.partition."), table),
    lookupRetries: options.integer("lookup.max-retries", 0) ?? DEFAULT_LOOKUP_RETRIES,
    cache: cacheOf(options.under("lookup.")),
    warnings: options.warnings,
  };
  options.ignore(["driver", "compatible-mode"], "mtbin connects without a JDBC driver");
  options.ignore(["scan.auto-commit", "scan.parallelism"], "a scan reads one snapshot, in bounded memory");
  options.ignore(["sink.buffer-flush.max-rows", "sink.buffer-flush.interval"], "each commit is one transaction");
  options.ignore(["sink.max-retries"], "a job tries again until the database is back");
  ignoreParallelism(options);
  readWatermarkOptions(options);
  options.refuseUnknown("the jdbc connector");
  return settings;
}

function addressOf(options: OptionReader): DatabaseAddress & { readonly readsZeroDatesAsNull?: boolean } {
  const url = parseJdbcUrl(options.written("url") ?? options.required("url"), options.warnings);
  const username = options.secret("username") ?? url.username;
  if (!username) throw new UserError("The option 'username' is missing.");
  const timeoutMs = durationOption(options, "connection.max-retry-timeout") ?? url.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  if (timeoutMs < 1000) throw new UserError("The time to wait for the database must be at least a second.");
  return { ...url, username, password: options.secret("password") ?? url.password ?? "", timeoutMs };
}

function defaultDatabase({ product, username }: DatabaseAddress): string {
  return product === "MySQL" ? "information_schema" : username;
}

function namePartsOf(text: string): NamePart[] | undefined {
  const parts = TABLE_NAME.exec(text)?.slice(1).filter(Boolean);
  return parts?.map((part) => {
    const quote = /^(["`]).+\1$/s.exec(part)?.[1];
    if (quote) return { text: part.slice(1, -1).replaceAll(quote + quote, quote), isBare: false };
    return { text: part, isBare: /^[\p{L}_][\p{L}\d_$]*$/u.test(part) };
  });
}

function boundsOf(options: OptionReader, { schema }: ConnectorTable): JdbcSettings["bounds"] {
  const bound = (name: string): bigint | undefined =>
    options.parsed(name, "a whole number", (text) => (/^[+-]?\d{1,19}$/.test(text) ? BigInt(text) : undefined));
  const [column, lower, upper] = [options.text("column"), bound("lower-bound"), bound("upper-bound")];
  options.ignore(["num"], "a scan reads one snapshot, on one connection");
  if (column === undefined && lower === undefined && upper === undefined) return undefined;
  if (column === undefined || lower === undefined || upper === undefined || lower > upper) {
    throw new UserError(
      "The option 'scan.partition.column' goes with a 'scan.partition.lower-bound', " +
        "and a 'scan.partition.upper-bound' that is no smaller.",
    );
  }
  const isNumber = physicalFields(schema).some(
    ({ name, type }) => name === column && (isInteger(type) || type.kind === "DECIMAL"),
  );
  // A table that declares no columns is checked again once they are known.
  if (isNumber || schema.columns.length === 0) return { column, lower, upper };
  throw new UserError(`The option 'scan.partition.column' must name an integer or DECIMAL column, not '${column}'.`);
}

function cacheOf(options: OptionReader): CacheSettings | undefined {
  const older = { maxRows: options.integer("cache.max-rows", -1) ?? -1, ttlMs: durationOption(options, "cache.ttl") };
  const keepsMissing = options.boolean("cache.caching-missing-key");
  const isPartial = options.choice("cache", ["NONE", "PARTIAL"]) === "PARTIAL";
  if (!isPartial) options.ignore(["partial-cache.*"], "it needs 'lookup.cache' = 'PARTIAL'");
  const partial = options.under("partial-cache.");
  const cache = {
    maxRows: partial.integer("max-rows", 1) ?? Infinity,
    afterWriteMs: durationOption(partial, "expire-after-write") ?? Infinity,
    afterAccessMs: durationOption(partial, "expire-after-access") ?? Infinity,
    keepsMissingKeys: partial.boolean("cache-missing-key") ?? partial.boolean("caching-missing-key") ?? true,
  };
  if (isPartial && Math.min(cache.maxRows, cache.afterWriteMs, cache.afterAccessMs) === Infinity) {
    throw new UserError(
      "A 'PARTIAL' cache needs 'lookup.partial-cache.max-rows', or 'lookup.partial-cache.expire-after-write' or '…-access'.",
    );
  }
  if (isPartial) return cache;
  if (older.maxRows > 0 !== (older.ttlMs !== undefined)) {
    throw new UserError("The options 'lookup.cache.max-rows' and 'lookup.cache.ttl' go together.");
  }
  if (!older.ttlMs) return undefined;
  const { maxRows, ttlMs } = older;
  return { maxRows, afterWriteMs: ttlMs, afterAccessMs: Infinity, keepsMissingKeys: keepsMissing ?? true };
}
