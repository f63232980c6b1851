/** TLS and SASL, as the Java client's properties spell them. No message here quotes a value that may be secret. */

import type { ConnectionOptions } from "node:tls";
import { UserError } from "../../../../core/errors.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { revealed } from "../../../../core/secrets.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { resolveUserPath, unreadable } from "../../stores/paths.ts";

export interface Login {
  readonly mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  readonly username: string;
  readonly password: string;
}

export interface TlsSettings {
  readonly truststorePath: string | undefined;
  readonly trustedPem: string | undefined;
  readonly keystorePath: string | undefined;
  readonly keyPem: string | undefined;
  readonly chainPem: string | undefined;
  readonly passphrase: string | undefined;
  readonly checksHostName: boolean;
}

const MAX_STORE_BYTES = 4 << 20;
const JKS_MAGIC = 0xfeedfeed;
const JKS_TRUSTED_CERTIFICATE = 2;

export function securityOf(properties: OptionReader): { tls: TlsSettings | undefined; login: Login | undefined } {
  const protocol = properties.choice("security.protocol", ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]);
  return {
    tls: protocol?.endsWith("SSL") ? tlsOf(properties.under("ssl.")) : undefined,
    login: protocol?.startsWith("SASL") ? loginOf(properties.under("sasl.")) : undefined,
  };
}

function loginOf(sasl: OptionReader): Login {
  sasl.required("mechanism");
  const mechanism = sasl.choice("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]) ?? "PLAIN";
  const written = sasl.written("jaas.config") ?? sasl.required("jaas.config");
  const entries = (written.includes("=") ? written : revealed(written)).matchAll(
    /(\w+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^\s;]+))/g,
  );
  const { username, password } = Object.fromEntries(
    entries.map(([, key, double, single, bare]) => [key, (double ?? single)?.replace(/\\(.)/g, "$1") ?? bare]),
  );
  // Each value is revealed by itself, so a password may hold quotes. A variable may also hold the whole.
  if (username && password) return { mechanism, username: revealed(username), password: revealed(password) };
  throw new UserError(`The option '${sasl.fullName("jaas.config")}' must hold username="…" and password="…".`);
}

function tlsOf(ssl: OptionReader): TlsSettings {
  // A store shows its type itself, and certificates are not encrypted.
  for (const name of ["truststore.type", "keystore.type", "truststore.password"]) ssl.written(name);
  const [keyPassword, storePassword] = [ssl.secret("key.password"), ssl.secret("keystore.password")];
  return {
    truststorePath: ssl.text("truststore.location"),
    trustedPem: ssl.text("truststore.certificates"),
    keystorePath: ssl.text("keystore.location"),
    keyPem: ssl.secret("keystore.key"),
    chainPem: ssl.text("keystore.certificate.chain"),
    passphrase: keyPassword ?? storePassword,
    checksHostName: ssl.text("endpoint.identification.algorithm")?.trim() !== "",
  };
}

export function tlsOptionsOf(settings: TlsSettings, context: ConnectorContext): ConnectionOptions {
  const { truststorePath, trustedPem, keystorePath, keyPem, chainPem, passphrase } = settings;
  return {
    ca: truststorePath === undefined ? foldedPem(trustedPem) : trustedIn(truststorePath, context),
    ...(keystorePath === undefined
      ? { key: foldedPem(keyPem), cert: foldedPem(chainPem) }
      : keyIn(keystorePath, context)),
    passphrase,
    ...(settings.checksHostName ? {} : { checkServerIdentity: () => undefined }),
  };
}

/** In a property, PEM is often written on one line. */
function foldedPem(text: string | undefined): string | undefined {
  return text?.replace(/\s*(-----(?:BEGIN|END) [A-Z0-9 ]+-----)\s*|\s+/g, (_, mark) => (mark ? `\n${mark}\n` : "\n"));
}

function trustedIn(path: string, context: ConnectorContext): Buffer | string[] {
  const bytes = readStore(path, context);
  if (isPem(bytes)) return bytes;
  const certificates = isJks(bytes) ? jksCertificates(bytes) : undefined;
  if (certificates) return certificates;
  throw new UserError(
    `The truststore '${path}' must be PEM, or JKS with certificates alone. ` +
      "Convert it with: keytool -list -rfc -keystore FILE > truststore.pem",
  );
}

function keyIn(path: string, context: ConnectorContext): ConnectionOptions {
  const bytes = readStore(path, context);
  if (isPem(bytes)) return { key: bytes, cert: bytes };
  if (!isJks(bytes)) return { pfx: bytes };
  throw new UserError(
    `The keystore '${path}' must be PEM or PKCS12, not JKS. ` +
      "Convert it with: keytool -importkeystore -srckeystore FILE -destkeystore keystore.p12",
  );
}

const isPem = (bytes: Buffer): boolean => bytes.includes("-----BEGIN ");
const isJks = (bytes: Buffer): boolean => bytes.length >= 12 && bytes.readUInt32BE(0) === JKS_MAGIC;

/**
 *   store:  magic:u32 | version:u32 | count:u32 | entry...
 *   entry:  tag:u32 | alias:text | date:i64 | type:text | length:u32 | DER        text:  length:u16 | bytes
 */
function jksCertificates(bytes: Buffer): string[] | undefined {
  const afterText = (at: number): number => at + 2 + bytes.readUInt16BE(at);
  const certificates: string[] = [];
  try {
    for (let at = 12; certificates.length < bytes.readUInt32BE(8); ) {
      if (bytes.readUInt32BE(at) !== JKS_TRUSTED_CERTIFICATE) return undefined;
      const start = afterText(afterText(at + 4) + 8) + 4;
      at = start + bytes.readUInt32BE(start - 4);
      const lines = bytes.toString("base64", start, at).replace(/.{1,64}/g, "$&\n");
      certificates.push(`-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`);
    }
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  return certificates;
}

function readStore(path: string, { paths, disk }: ConnectorContext): Buffer {
  const real = resolveUserPath(path, paths, disk);
  const size = disk.stat(real)?.size;
  if (!size || size > MAX_STORE_BYTES) throw new UserError(`There is no truststore or keystore at '${path}'.`);
  try {
    return Buffer.from(disk.read(real));
  } catch (error) {
    throw unreadable(path, error);
  }
}
