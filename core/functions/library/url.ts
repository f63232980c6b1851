import { STRING } from "../../types/sql-type.ts";
import { define, optional, TEXT } from "./define.ts";

/** `java.net.URL` cuts the text as it is, where the `URL` of the web would normalise it. */
const URL_PARTS = /^(https?|ftp|file|jar|mailto):(?:\/\/([^/?#]*))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;
const AUTHORITY_PARTS = /^(?:([^@]*)@)?(\[[^\]]*\]|[^:@]*)(?::\d*)?$/;

function urlPart(url: string, part: string): string | undefined {
  const match = URL_PARTS.exec(url.trim());
  const authorityMatch = match && AUTHORITY_PARTS.exec(match[2] ?? "");
  if (!authorityMatch) return undefined;
  const [, protocol, authority, path, query, fragment] = match;
  switch (part) {
    case "PROTOCOL":
      return protocol.toLowerCase();
    case "AUTHORITY":
      return authority;
    case "USERINFO":
      return authorityMatch[1];
    case "HOST":
      return authorityMatch[2];
    case "PATH":
      return path;
    case "QUERY":
      return query;
    case "FILE":
      return query === undefined ? path : `${path}?${query}`;
    case "REF":
      return fragment;
    default:
      return undefined;
  }
}

function parseUrl(url: string, part: string, key?: string): string | null {
  if (key === undefined) return urlPart(url, part) ?? null;
  const pairs = part === "QUERY" ? urlPart(url, part)?.split("&") : undefined;
  return pairs?.find((pair) => pair.startsWith(`${key}=`))?.slice(key.length + 1) ?? null;
}

function urlEncode(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replace(/%20|[!'()~]/g, (found) =>
    found === "%20" ? "+" : `%${found.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function urlDecode(text: string): string | null {
  if (/%(?![\da-f]{2})/i.test(text)) return null;
  return text
    .replaceAll("+", " ")
    .replace(/(?:%..)+/g, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

export const URLS = [
  define({
    name: "PARSE_URL",
    usage: "PARSE_URL(url, part[, key])",
    summary:
      "The PROTOCOL, AUTHORITY, USERINFO, HOST, PATH, QUERY, FILE or REF of an http, https, ftp, file, jar or mailto URL, or one key of its QUERY.",
    takes: [TEXT, TEXT, optional(TEXT)],
    returns: STRING,
    run: parseUrl,
  }),
  define({
    name: "URL_ENCODE",
    usage: "URL_ENCODE(s)",
    summary: "The string as `application/x-www-form-urlencoded`.",
    takes: [TEXT],
    returns: STRING,
    run: urlEncode,
  }),
  define({
    name: "URL_DECODE",
    usage: "URL_DECODE(s)",
    summary: "The reverse of URL_ENCODE; NULL if an escape is broken.",
    takes: [TEXT],
    returns: STRING,
    run: urlDecode,
  }),
];
