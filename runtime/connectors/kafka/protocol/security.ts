/** TLS and SASL, as the Java client's properties spell them. No message here quotes a value that may be secret. */

import {
  isToken,
  type TlsSettings,
  type TokenSource,
  tlsSettingsOf,
  tokenSourceOf,
} from "../../../../core/credentials.ts";
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { revealed } from "../../../../core/secrets.ts";

export type Login = PasswordLogin | TokenLogin;

interface PasswordLogin {
  readonly mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  readonly username: string;
  readonly password: string;
}

export interface TokenLogin {
  readonly mechanism: "OAUTHBEARER";
  readonly tokens: TokenSource;
  /** Such as the `logicalCluster` and `identityPoolId` of Confluent Cloud. */
  readonly extensions: readonly (readonly [name: string, value: string])[];
}

const ENDPOINT = "oauthbearer.token.endpoint.url";
const JAAS_EXAMPLE = "username=user password=secret clientId=client clientSecret=secret";
const EXTENSION = /^(?:extension|unsecuredLoginExtension)_([A-Za-z]+)$/;

export function securityOf(properties: OptionReader): { tls: TlsSettings | undefined; login: Login | undefined } {
  const protocol = properties.choice("security.protocol", ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]);
  return {
    tls: protocol?.endsWith("SSL") ? tlsSettingsOf(properties.under("ssl.")) : undefined,
    login: protocol?.startsWith("SASL") ? loginOf(properties.under("sasl.")) : undefined,
  };
}

function loginOf(sasl: OptionReader): Login {
  sasl.required("mechanism");
  const mechanism = sasl.choice("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]) ?? "PLAIN";
  if (mechanism === "OAUTHBEARER") return tokenLoginOf(sasl, jaasOf(sasl.written("jaas.config") ?? ""));
  const jaas = jaasOf(sasl.written("jaas.config") ?? sasl.required("jaas.config"));
  const [username, password] = [jaas.secret("username"), jaas.secret("password")];
  if (username && password) return { mechanism, username, password };
  throw new UserError(`The option '${sasl.fullName("jaas.config")}' must hold username="…" and password="…".`);
}

/** Each value is revealed by itself, so a password may hold quotes. A variable may also hold the whole. */
function jaasOf(written: string): OptionReader {
  const entries = (written.includes("=") ? written : revealed(written, JAAS_EXAMPLE)).matchAll(
    /(?<![\w.])([\w.]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^\s;]+))/g,
  );
  return new OptionReader(
    Object.fromEntries(
      entries.map(([, key, double, single, bare]) => [key, (double ?? single)?.replace(/\\(.)/g, "$1") ?? bare]),
    ),
  );
}

/** Kafka 4.1 has properties for the client, and earlier versions take it from the JAAS line. */
function tokenLoginOf(sasl: OptionReader, jaas: OptionReader): TokenLogin {
  const jaasOption = sasl.fullName("jaas.config");
  const extensions = jaas.namesUnder("").flatMap((key) => {
    const [, name] = EXTENSION.exec(key) ?? [];
    return name === undefined ? [] : [[name, jaas.secret(key) ?? ""] as const];
  });
  if (!extensions.every(([, value]) => isToken(value))) {
    throw new UserError(`The extensions in '${jaasOption}' must be ASCII, without spaces.`);
  }
  const subject = sasl.text(ENDPOINT) === undefined && jaas.secret("unsecuredLoginStringClaim_sub");
  if (subject) return { mechanism: "OAUTHBEARER", tokens: { kind: "unsigned", subject }, extensions };
  // Kafka's own handler is a Java class that does what follows.
  sasl.text("login.callback.handler.class");
  const tokens = tokenSourceOf(sasl, ENDPOINT, tlsSettingsOf(jaas.under("ssl.")), () => {
    const encoded = sasl.boolean("oauthbearer.header.urlencode") ? encodeURIComponent : String;
    const id = sasl.secret("oauthbearer.client.credentials.client.id") ?? jaas.secret("clientId");
    const secret = sasl.secret("oauthbearer.client.credentials.client.secret") ?? jaas.secret("clientSecret");
    if (!id || !secret) throw new UserError(`The option '${jaasOption}' must hold clientId="…" and clientSecret="…".`);
    const scope = sasl.text("oauthbearer.scope") ?? jaas.secret("scope");
    return { clientId: encoded(id), clientSecret: encoded(secret), scope };
  });
  return { mechanism: "OAUTHBEARER", tokens, extensions };
}
