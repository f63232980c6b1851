/** Where a database is and how to log in to it. It is plain data, and holds secrets: no message may quote it. */

import type { ConnectionOptions } from "node:tls";
import type { Machine } from "../../system/machine.ts";
import { keyIn, readStore, trustedIn } from "../stores/certificates.ts";

/** As libpq names them. */
export const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
export type SslMode = (typeof SSL_MODES)[number];

export interface TlsSettings {
  readonly mode: SslMode;
  /** The authorities to trust instead of the system's. */
  readonly rootCertificatePath?: string;
  /** Without it, the key's file holds the client's certificate too. */
  readonly certificatePath?: string;
  readonly keyPath?: string;
  readonly keyPassword?: string;
}

export interface DatabaseAddress {
  readonly product: "PostgreSQL" | "MySQL";
  readonly host: string;
  readonly port: number;
  readonly database: string;
  readonly username: string;
  readonly password: string;
  readonly tls: TlsSettings;
  /** How long a server may be silent before it is taken to be gone. */
  readonly timeoutMs: number;
  /** Postgres's settings for the session, such as `search_path`. */
  readonly settings?: Readonly<Record<string, string>>;
  /** Whether a password may be encrypted for MySQL with a key that the server sends without TLS. */
  readonly allowsPublicKeyRetrieval?: boolean;
  readonly channelBinding?: "disable" | "prefer" | "require";
}

/** For messages, such as "PostgreSQL at db:5432". */
export function serverName({ product, host, port }: DatabaseAddress): string {
  return `${product} at ${host}:${port}`;
}

/** As in libpq, naming an authority asks for the server's certificate to be checked. */
export function effectiveMode({ mode, rootCertificatePath }: TlsSettings): SslMode {
  return rootCertificatePath === undefined || mode === "disable" || mode === "verify-full" ? mode : "verify-ca";
}

/** The contents of the files that the settings name. */
export function certificatesOf(tls: TlsSettings, machine: Machine): ConnectionOptions {
  const { rootCertificatePath, certificatePath, keyPath, keyPassword } = tls;
  return {
    ...(rootCertificatePath !== undefined && { ca: trustedIn(rootCertificatePath, machine) }),
    ...(keyPath !== undefined && keyIn(keyPath, machine, keyPassword)),
    ...(certificatePath !== undefined && { cert: readStore(certificatePath, machine) }),
  };
}
