/** How a client of brokers or of a registry proves who it is, and whom it trusts. No message here quotes a secret. */
import { UserError } from "./errors.ts";
import type { OptionReader } from "./option-reader.ts";

export interface TlsSettings {
  readonly truststorePath: string | undefined;
  readonly truststorePassword: string | undefined;
  readonly trustedPem: string | undefined;
  readonly keystorePath: string | undefined;
  readonly keystorePassword: string | undefined;
  readonly keyPem: string | undefined;
  readonly chainPem: string | undefined;
  readonly keyPassword: string | undefined;
  readonly checksHostName: boolean;
}

/** From Java's options under `ssl.`. */
export function tlsSettingsOf(ssl: OptionReader): TlsSettings {
  // A store shows its type itself.
  for (const name of ["truststore.type", "keystore.type"]) ssl.written(name);
  return {
    truststorePath: ssl.text("truststore.location"),
    truststorePassword: ssl.secret("truststore.password"),
    trustedPem: ssl.text("truststore.certificates"),
    keystorePath: ssl.text("keystore.location"),
    keystorePassword: ssl.secret("keystore.password"),
    keyPem: ssl.secret("keystore.key"),
    chainPem: ssl.text("keystore.certificate.chain"),
    keyPassword: ssl.secret("key.password"),
    checksHostName: ssl.text("endpoint.identification.algorithm")?.trim() !== "",
  };
}

/** Where OAuth's access tokens come from. */
export type TokenSource =
  | { readonly kind: "file"; readonly path: string }
  /** For a broker in development, which takes a token that nobody has signed. */
  | { readonly kind: "unsigned"; readonly subject: string }
  | ({ readonly kind: "endpoint"; readonly url: string; readonly tls: TlsSettings } & OAuthClient);

export interface OAuthClient {
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
}

/** The option `name` holds the address of an endpoint, which then needs a client, or of a file. */
export function tokenSourceOf(
  options: OptionReader,
  name: string,
  tls: TlsSettings,
  client: () => OAuthClient,
): TokenSource {
  const url = URL.parse(options.required(name).trim());
  if (url?.protocol === "file:") return { kind: "file", path: Bun.fileURLToPath(url) };
  if (isWebAddress(url)) return { kind: "endpoint", url: url.href, tls, ...client() };
  throw new UserError(`The option '${options.fullName(name)}' must be like 'https://host/token' or 'file:///token'.`);
}

export function isWebAddress(url: URL | null): url is URL {
  return url?.protocol === "http:" || url?.protocol === "https:";
}

export function basicAuthorization(userInfo: string): string {
  return `Basic ${Buffer.from(userInfo).toString("base64")}`;
}

/** Whether it can stand in a header or a login as it is. */
export function isToken(text: string): boolean {
  return /^[!-~]+$/.test(text);
}
