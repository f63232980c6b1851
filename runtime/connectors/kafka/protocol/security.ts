/** TLS and SASL, as the Java client's properties spell them. No message here quotes a value that may be secret. */

import type { ConnectionOptions } from "node:tls";
import { UserError } from "../../../../core/errors.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { revealed } from "../../../../core/secrets.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { keyIn, trustedIn } from "../../stores/certificates.ts";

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
