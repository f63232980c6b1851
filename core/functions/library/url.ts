import { STRING } from "../../types/sql-type.ts";
import { define, optional, TEXT } from "./define.ts";

export const URLS = [
  define({
    name: "PARSE_URL",
    usage: "PARSE_URL(url, part[, key])",
    summary:
      "The PROTOCOL, AUTHORITY, USERINFO, HOST, PATH, QUERY, FILE or REF of an http, https, ftp, file, jar or mailto URL, or one key of its QUERY.",
    takes: [TEXT, TEXT, optional(TEXT)],
    returns: STRING,
    inKernel: true,
  }),
  define({
    name: "URL_ENCODE",
    usage: "URL_ENCODE(s)",
    summary: "The string as `application/x-www-form-urlencoded`.",
    takes: [TEXT],
    returns: STRING,
    inKernel: true,
  }),
  define({
    name: "URL_DECODE",
    usage: "URL_DECODE(s)",
    summary: "The reverse of URL_ENCODE; NULL if an escape is broken.",
    takes: [TEXT],
    returns: STRING,
    inKernel: true,
  }),
];
