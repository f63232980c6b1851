/**
 * The options that say where a Schema Registry is, and the prefix by which a message names its schema there. No error
 * here quotes a value that may be secret.
 *
 *   message:  0:u8 | schema id:u32, big-endian | record
 *        or:  1:u8 | the schema's GUID:16 bytes | record
 */
import { unescape as unescapeUrl } from "node:querystring";
import {
  basicAuthorization,
  isToken,
  isWebAddress,
  type TlsSettings,
  type TokenSource,
  tlsSettingsOf,
  tokenSourceOf,
} from "../../credentials.ts";
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";

const PREFIX_BYTES = 5;
const GUID_BYTES = 16;

/** A number, or a GUID. */
export type SchemaId = number | string;

/** Gives undefined if the message does not start as it should. */
export type SchemaIdReader = (bytes: Buffer, start: number, length: number) => SchemaId | undefined;

/** It spells a GUID only if that differs from the one before. */
export function schemaIdReader(): SchemaIdReader {
  const recent = Buffer.alloc(GUID_BYTES);
  let guid: string | undefined;
  return (bytes, start, length) => {
    if (length >= PREFIX_BYTES && bytes[start] === 0) return bytes.readInt32BE(start + 1);
    if (length <= GUID_BYTES || bytes[start] !== 1) return undefined;
    let same = 0;
    while (same < GUID_BYTES && bytes[start + 1 + same] === recent[same]) same++;
    if (same === GUID_BYTES && guid) return guid;
    bytes.copy(recent, 0, start + 1, start + 1 + GUID_BYTES);
    guid = recent.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    return guid;
  };
}

export function prefixBytesOf(id: SchemaId): number {
  return typeof id === "number" ? PREFIX_BYTES : 1 + GUID_BYTES;
}

export function prefixOf(schemaId: number): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeInt32BE(schemaId, 1);
  return prefix;
}

export type SchemaType = "AVRO" | "PROTOBUF" | "JSON";

export interface Schema {
  readonly type: SchemaType;
  readonly text: string;
  /** All that it refers to, even by way of others, each after those that it refers to itself. */
  readonly references?: readonly { readonly name: string; readonly text: string }[];
}

export interface RegisteredSchema extends Schema {
  readonly id: number;
}

export interface RegistrySettings {
  /** They all lead to one registry, and have no user's name and no final slash. */
  readonly urls: readonly string[];
  /** They may hold credentials. */
  readonly headers: Readonly<Record<string, string>>;
  readonly tokens: TokenSource | undefined;
  readonly tls: TlsSettings;
  readonly subject: string | undefined;
}

/** By the option under `bearer-auth.` that gives each. Confluent Cloud needs them with a token. */
const BEARER_HEADERS = { "logical.cluster": "target-sr-cluster", "identity.pool.id": "confluent-identity-pool-id" };

export function registrySettingsOf(options: OptionReader): RegistrySettings {
  const older = options.under("schema-registry.");
  const urls = (older.text("url") ?? options.required("url")).split(",").map((text) => URL.parse(text.trim()));
  if (!urls.every(isWebAddress)) {
    throw new UserError(`The option '${options.fullName("url")}' must be like 'http://host:8081'.`);
  }
  options.choice("basic-auth.credentials-source", ["USER_INFO", "URL"]);
  options.ignore(["properties", "properties.*"], "mtbin has its own client for the Schema Registry");
  const [{ username, password }] = urls;
  const inUrl = username === "" ? undefined : unescapeUrl(`${username}:${password}`);
  const userInfo = options.secret("basic-auth.user-info") ?? inUrl;
  const bearer = options.under("bearer-auth.");
  const token = headerValue(bearer, "token");
  const authorization = token ? `Bearer ${token}` : userInfo && basicAuthorization(userInfo);
  const headers: Record<string, string> = authorization ? { authorization } : {};
  for (const [option, header] of Object.entries(BEARER_HEADERS)) {
    const value = headerValue(bearer, option);
    if (value !== undefined) headers[header] = value;
  }
  const tls = tlsSettingsOf(options.under("ssl."));
  return {
    urls: urls.map(({ origin, pathname }) => origin + pathname.replace(/\/+$/, "")),
    headers,
    tokens: tokensOf(bearer, tls),
    tls,
    subject: options.text("subject") ?? older.text("subject"),
  };
}

function headerValue(options: OptionReader, name: string): string | undefined {
  const value = options.secret(name)?.trim();
  if (value === undefined || isToken(value)) return value;
  throw new UserError(`The option '${options.fullName(name)}' must be ASCII, without spaces.`);
}

function tokensOf(bearer: OptionReader, tls: TlsSettings): TokenSource | undefined {
  if (bearer.choice("credentials-source", ["STATIC_TOKEN", "OAUTHBEARER"]) !== "OAUTHBEARER") return undefined;
  return tokenSourceOf(bearer, "issuer.endpoint.url", tls, () => ({
    clientId: bearer.secret("client.id") ?? bearer.required("client.id"),
    clientSecret: bearer.secret("client.secret") ?? bearer.required("client.secret"),
    scope: bearer.text("scope"),
  }));
}
