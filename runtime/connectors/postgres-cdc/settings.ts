/** The options of a `postgres-cdc` table, under the names that Flink CDC gives them. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { Options } from "../connector/connector.ts";
import { durationOption } from "../connector/options.ts";
import { readWatermarkOptions } from "../connector/watermark-options.ts";
import { type DatabaseAddress, SSL_MODES } from "../database/address.ts";

export const POSTGRES_CDC = "postgres-cdc";
export const OUT_OF_RANGE = "scan.out-of-range-values";

const STARTUP_MODES = ["initial", "latest-offset", "committed-offset", "snapshot"] as const;
export type StartupMode = (typeof STARTUP_MODES)[number];

const DEFAULT_PORT = 5432;
const DEFAULT_TIMEOUT_MS = 30_000;
const SLOT_NAME = /^[a-z0-9_]{1,63}$/;

/** A snapshot may take hours, and a policy that hid rows from it would not hide their changes. */
const SESSION = { statement_timeout: "0", idle_in_transaction_session_timeout: "0", row_security: "off", jit: "off" };

/** These say how Flink cuts a snapshot up, or keeps a slot moving. */
const FLINK_TUNING = [
  ...["scan.incremental.*", "scan.snapshot.fetch.size", "scan.lsn-commit.*", "scan.newly-added-table.enabled"],
  ...[
    "scan.include-partitioned-tables.enabled",
    "chunk-key.*",
    "chunk-meta.*",
    "connection.pool.size",
    "connect.pool.size",
  ],
  ...["connect.max-retries", "heartbeat.interval.ms", "server-time-zone", "table-id.include-database"],
];

/** What the tables on one slot have in common. It holds the password. */
export interface SlotSettings {
  readonly address: DatabaseAddress;
  readonly slot: string;
  readonly publication: string;
  /** A publication that the user has named may serve others too, so mtbin only ever adds to it. */
  readonly isPublicationNamed: boolean;
}

export interface SourceName {
  readonly schema: string;
  readonly name: string;
}

export interface ReplicaSettings extends SourceName {
  readonly startup: StartupMode;
  readonly takesNearest: boolean;
}

export function isCdc(options: Options): boolean {
  return options.connector === POSTGRES_CDC;
}

/** Tables that name one slot have the same. It needs no secret. */
export function slotKeyOf(options: Options): string {
  const port = Number(options.port ?? DEFAULT_PORT);
  return JSON.stringify([options.hostname?.toLowerCase(), port, options["database-name"], options["slot.name"]]);
}

export function slotSettingsOf(options: Options, reader = new OptionReader(options)): SlotSettings {
  const port = reader.parsed("port", "a number from 1 to 65535", (text) =>
    /^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535 ? Number(text) : undefined,
  );
  const tls = reader.under("debezium.database.");
  const address: DatabaseAddress = {
    product: "PostgreSQL",
    host: reader.required("hostname"),
    port: port ?? DEFAULT_PORT,
    database: reader.required("database-name"),
    username: reader.required("username"),
    password: reader.secret("password") ?? "",
    tls: {
      mode: tls.choice("sslmode", SSL_MODES) ?? "prefer",
      rootCertificatePath: tls.text("sslrootcert"),
      certificatePath: tls.text("sslcert"),
      keyPath: tls.text("sslkey"),
      keyPassword: tls.secret("sslpassword"),
    },
    timeoutMs: durationOption(reader, "connect.timeout") || DEFAULT_TIMEOUT_MS,
    settings: SESSION,
  };
  const slot = reader.required("slot.name");
  if (!SLOT_NAME.test(slot)) {
    throw new UserError(
      `The option 'slot.name' takes up to 63 lower-case letters, digits and underscores, not '${slot}'.`,
    );
  }
  const publication = reader.text("debezium.publication.name");
  return { address, slot, publication: publication ?? slot, isPublicationNamed: publication !== undefined };
}

export function replicaSettingsOf(options: Options, reader = new OptionReader(options)): ReplicaSettings {
  const takesNoSnapshot = reader.choice("debezium.snapshot.mode", ["initial", "never", "no_data"]) ?? "initial";
  return {
    schema: reader.text("schema-name") ?? "public",
    name: reader.required("table-name"),
    startup:
      reader.choice("scan.startup.mode", STARTUP_MODES) ??
      (takesNoSnapshot === "initial" ? "initial" : "latest-offset"),
    takesNearest: reader.choice(OUT_OF_RANGE, ["error", "nearest"]) === "nearest",
  };
}

/** Checks all of a table's options, and returns the warnings about them. It contacts nothing. */
export function checkCdcOptions(options: Options): string[] {
  const reader = new OptionReader(options);
  reader.text("connector");
  slotSettingsOf(options, reader);
  replicaSettingsOf(options, reader);
  readWatermarkOptions(reader);
  if (options["decoding.plugin.name"] === "pgoutput") reader.text("decoding.plugin.name");
  reader.ignore(["decoding.plugin.name"], "mtbin always uses pgoutput, which every server has");
  reader.choice("changelog-mode", ["all", "upsert"]);
  reader.choice("scan.read-changelog-as-append-only.enabled", ["false"]);
  const filter = Object.keys(options).find((key) =>
    /^debezium\.(?:snapshot\.select|skipped\.operations|column\.)/.test(key),
  );
  if (filter)
    throw new UserError(`The option '${filter}' is not supported. Declare fewer columns, or filter in a query.`);
  reader.ignore(FLINK_TUNING, "mtbin takes a snapshot in one piece, and keeps the slot moving by itself");
  reader.ignore(["debezium.*"], "mtbin reads the slot without Debezium");
  reader.refuseUnknown(`the ${POSTGRES_CDC} connector`);
  return reader.warnings;
}
