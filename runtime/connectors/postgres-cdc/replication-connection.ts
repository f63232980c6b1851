/** A session in Postgres's replication protocol, which Bun's client does not speak. `pg` logs in and runs its commands. */

import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type { Client, DatabaseError } from "pg";
import { messageOf, UnreachableError } from "../../../core/errors.ts";
import { type Lsn, parseLsn } from "../../../core/formats/postgres/lsn.ts";
import type { Machine } from "../../system/machine.ts";
import { certificatesOf, type DatabaseAddress, effectiveMode, serverName } from "../database/address.ts";
import { POSTGRES_SESSION, POSTGRES_SPELLING, StatementError } from "../database/connection.ts";
import { postgresName } from "../database/quoting.ts";

/** The server drops a client that has been silent for so long, whatever its own default is. */
export const SILENCE_MS = 60_000;
const NO_FREE_SLOT = "53400";
const NO_TLS = "The server does not support SSL connections";
const NOT_A_REPLICATOR = /replication role|REPLICATION attribute/;

/** A slot's first moment. */
export interface ConsistentPoint {
  readonly lsn: Lsn;
  /** Another session can read the database as of that moment by this name, until this one runs its next command. */
  readonly snapshot: string;
}

export class ReplicationConnection implements AsyncDisposable {
  private constructor(
    readonly address: DatabaseAddress,
    private readonly client: Client,
  ) {}

  static async open(address: DatabaseAddress, machine: Machine): Promise<ReplicationConnection> {
    const mode = effectiveMode(address.tls);
    const tls = mode !== "disable" && {
      ...certificatesOf(address.tls, machine),
      rejectUnauthorized: mode.startsWith("verify"),
      ...(mode === "verify-ca" && { checkServerIdentity: () => undefined }),
    };
    const mayBePlain = mode === "prefer" || mode === "allow";
    const client = await connect(address, tls)
      .catch((error) =>
        mayBePlain && (error.message === NO_TLS || error.code === "28000")
          ? connect(address, false)
          : Promise.reject(error),
      )
      .catch((error) => {
        const user = postgresName(address.username);
        const problem = NOT_A_REPLICATOR.test(messageOf(error))
          ? `The user ${user} may not replicate. Run there: ALTER ROLE ${user} REPLICATION`
          : messageOf(error);
        throw new UnreachableError(`Cannot connect to ${serverName(address)} for replication: ${problem}`);
      });
    return new ReplicationConnection(address, client);
  }

  /** It waits for the transactions that are writing to end. A temporary slot goes with the session. */
  async createSlot(name: string, lifetime: "lasting" | "temporary"): Promise<ConsistentPoint> {
    const temporary = lifetime === "temporary" ? "TEMPORARY" : "";
    const { rows } = await this.client
      .query(`CREATE_REPLICATION_SLOT ${postgresName(name)} ${temporary} LOGICAL pgoutput EXPORT_SNAPSHOT`)
      .catch((error: DatabaseError) => {
        const message =
          `Cannot create a slot on ${serverName(this.address)}: ${error.message}. ${error.hint ?? ""}`.trim();
        throw error.code === NO_FREE_SLOT ? new StatementError(message, error.code) : new UnreachableError(message);
      });
    return { lsn: parseLsn(rows[0].consistent_point), snapshot: rows[0].snapshot_name };
  }

  /** Sends a command that starts a stream, and hands the socket over: `pg` would make objects for each message. */
  stream(command: string): Socket {
    const { connection } = this.client;
    connection.stream.removeAllListeners("data");
    connection.query(command);
    return connection.stream as Socket;
  }

  /** The server ends the session when it notices. */
  async close(): Promise<void> {
    this.client.connection.end();
    this.client.connection.stream.destroy();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Each option is given, as `pg` would take a missing one from the environment. */
async function connect(address: DatabaseAddress, ssl: ConnectionOptions | false): Promise<Client> {
  const { Client } = await import("pg");
  const settings = {
    ...address.settings,
    ...POSTGRES_SPELLING,
    ...POSTGRES_SESSION,
    wal_sender_timeout: `${SILENCE_MS}`,
  };
  const config = {
    host: address.host,
    port: address.port,
    database: address.database,
    user: address.username,
    password: () => address.password,
    ssl,
    sslnegotiation: "postgres" as const,
    replication: "database",
    application_name: "mtbin",
    options: Object.entries(settings)
      .map(([name, value]) => `-c ${name}=${value.replace(/[\\ ]/g, "\\$&")}`)
      .join(" "),
    connectionTimeoutMillis: address.timeoutMs,
    keepAlive: true,
  };
  const client = new Client(config);
  // Whoever uses the connection hears of its loss from a command, or from the socket.
  client.on("error", () => {});
  await client.connect().catch((error) => {
    client.connection.stream.destroy();
    throw error;
  });
  return client;
}
