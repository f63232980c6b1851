/**
 * The options that say where a Schema Registry is, and the prefix by which a message names its schema there. No error
 * here quotes a value that may be secret.
 *
 *   message:  0:u8 | schema id:u32, big-endian | record
 */
import { unescape as unescapeUrl } from "node:querystring";
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";

export const PREFIX_BYTES = 5;

/** Undefined if the message does not start as it should. */
export function schemaIdOf(bytes: Buffer, start: number, length: number): number | undefined {
  return length >= PREFIX_BYTES && bytes[start] === 0 ? bytes.readInt32BE(start + 1) : undefined;
}

export interface RegistrySettings {
  /** They all lead to one registry, and have no user's name and no final slash. */
  readonly urls: readonly string[];
  /** The value of that HTTP header. */
  readonly authorization: string | undefined;
  readonly subject: string | undefined;
}

export function registrySettingsOf(options: OptionReader): RegistrySettings {
  const older = options.under("schema-registry.");
  const urls = (older.text("url") ?? options.required("url")).split(",").map((text) => URL.parse(text.trim()));
  if (!urls.every((url): url is URL => url?.protocol === "http:" || url?.protocol === "https:")) {
    throw new UserError(`The option '${options.fullName("url")}' must be like 'http://host:8081'.`);
  }
  options.choice("basic-auth.credentials-source", ["USER_INFO", "URL"]);
  options.choice("bearer-auth.credentials-source", ["STATIC_TOKEN"]);
  options.ignore(["properties", "properties.*"], "mtbin has its own client for the Schema Registry");
  const [{ username, password }] = urls;
  const inUrl = username === "" ? undefined : unescapeUrl(`${username}:${password}`);
  const userInfo = options.secret("basic-auth.user-info") ?? inUrl;
  const token = options.secret("bearer-auth.token")?.trim();
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new UserError(`The option '${options.fullName("bearer-auth.token")}' must be ASCII, without spaces.`);
  }
  return {
    urls: urls.map(({ origin, pathname }) => origin + pathname.replace(/\/+$/, "")),
    authorization: token ? `Bearer ${token}` : userInfo && `Basic ${Buffer.from(userInfo).toString("base64")}`,
    subject: options.text("subject") ?? older.text("subject"),
  };
}
