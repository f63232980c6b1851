/** A JDBC URL, with the parameters that Postgres's and MySQL's drivers define. No message here quotes a value of it. */

import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { revealed } from "../../../../core/secrets.ts";
import { type DatabaseAddress, SSL_MODES, type SslMode, type TlsSettings } from "../../database/address.ts";

export interface JdbcUrl extends Omit<DatabaseAddress, "username" | "password" | "timeoutMs"> {
  readonly username?: string;
  readonly password?: string;
  readonly timeoutMs?: number;
  /** Whether MySQL's date 0000-00-00 is read as NULL, and not as an error. */
  readonly readsZeroDatesAsNull?: boolean;
}

const URL_PARTS =
  /^jdbc:(?<scheme>postgresql|mysql):\/\/(?:(?<user>[^/,:@]*)(?::(?<password>[^/,]*))?@)?(?<host>\[[\da-f:.]+\]|\$\{[^}]*\}|[\w.-]+)(?::(?<port>\d{1,5}))?(?:\/(?<database>[^?]*))?(?:\?(?<query>.*))?$/is;

const MYSQL_SSL_MODES = {
  DISABLED: "disable",
  PREFERRED: "prefer",
  REQUIRED: "require",
  VERIFY_CA: "verify-ca",
  VERIFY_IDENTITY: "verify-full",
} as const satisfies Record<string, SslMode>;

/** A variable may hold the whole URL, or one of its parts, in which nothing then needs an escape. */
export function parseJdbcUrl(written: string, warnings: string[]): JdbcUrl {
  const isSplit = URL_PARTS.test(written);
  const parts = URL_PARTS.exec(
    isSplit ? written : revealed(written, "jdbc:postgresql://host/database?user=user"),
  )?.groups;
  if (!parts || Number(parts.port) > 65_535) {
    throw new UserError(
      "The option 'url' must be jdbc:postgresql://host:port/database or jdbc:mysql://host:port/database, with one host.",
    );
  }
  const plain = (part: string): string => (isSplit ? revealed(unescaped(part)) : unescaped(part));
  const pairs = (parts.query ?? "").split("&").filter(Boolean);
  const parameters = new OptionReader(
    Object.fromEntries(
      pairs.map((pair) => {
        const [name, ...value] = pair.split("=");
        return [name, value.length > 0 ? plain(value.join("=").replaceAll("+", " ")) : "true"];
      }),
    ),
  );
  const isMySql = parts.scheme.toLowerCase() === "mysql";
  const url: JdbcUrl = {
    product: isMySql ? "MySQL" : "PostgreSQL",
    host: plain(parts.host).replace(/^\[|\]$/g, ""),
    port: Number(parts.port ?? (isMySql ? 3306 : 5432)),
    database: plain(parts.database ?? ""),
    username: parameters.written("user") ?? (parts.user && plain(parts.user)),
    password: parameters.written("password") ?? (parts.password && plain(parts.password)),
    ...(isMySql ? mysqlParameters(parameters) : postgresParameters(parameters)),
  };
  parameters.ignore(["*"], "mtbin connects without a JDBC driver");
  warnings.push(...parameters.warnings.map((warning) => warning.replace("The option", "The URL's parameter")));
  return url;
}

type Parameters = Omit<JdbcUrl, "product" | "host" | "port" | "database">;

function postgresParameters(parameters: OptionReader): Parameters {
  const trustsAny = parameters.text("sslfactory") === "org.postgresql.ssl.NonValidatingFactory";
  const asked = parameters.boolean("ssl") ? (trustsAny ? "require" : "verify-full") : "prefer";
  const settings = {
    search_path: parameters.text("currentSchema"),
    application_name: parameters.text("ApplicationName"),
  };
  return {
    tls: {
      mode: parameters.choice("sslmode", SSL_MODES) ?? asked,
      rootCertificatePath: parameters.text("sslrootcert"),
      certificatePath: parameters.text("sslcert"),
      keyPath: parameters.text("sslkey"),
      keyPassword: parameters.written("sslpassword"),
    },
    timeoutMs: 1000 * (parameters.integer("connectTimeout", 0) ?? 0) || undefined,
    channelBinding: parameters.choice("channelBinding", ["disable", "prefer", "require"]),
    settings: Object.fromEntries(Object.entries(settings).flatMap(([name, value]) => (value ? [[name, value]] : []))),
  };
}

function mysqlParameters(parameters: OptionReader): Parameters {
  const zeroDates = ["EXCEPTION", "CONVERT_TO_NULL", "convertToNull"];
  return {
    tls: mysqlTls(parameters),
    timeoutMs: parameters.integer("connectTimeout", 0) || undefined,
    allowsPublicKeyRetrieval: parameters.boolean("allowPublicKeyRetrieval"),
    readsZeroDatesAsNull: (parameters.choice("zeroDateTimeBehavior", zeroDates) ?? "EXCEPTION") !== "EXCEPTION",
  };
}

function mysqlTls(parameters: OptionReader): TlsSettings {
  const named = parameters.choice("sslMode", Object.keys(MYSQL_SSL_MODES) as (keyof typeof MYSQL_SSL_MODES)[]);
  const [uses, requires, verifies] = ["useSSL", "requireSSL", "verifyServerCertificate"].map((name) =>
    parameters.boolean(name),
  );
  const implied = uses === false ? "disable" : verifies ? "verify-ca" : requires ? "require" : "prefer";
  // Certificates are not encrypted.
  parameters.written("trustCertificateKeyStorePassword");
  return {
    mode: named ? MYSQL_SSL_MODES[named] : implied,
    rootCertificatePath: parameters.text("trustCertificateKeyStoreUrl"),
    keyPath: parameters.text("clientCertificateKeyStoreUrl"),
    keyPassword: parameters.written("clientCertificateKeyStorePassword"),
  };
}

function unescaped(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new UserError("The option 'url' has a % that begins no escape. Write it as %25.");
  }
}
