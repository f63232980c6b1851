import { BIGINT, STRING } from "../../types/sql-type.ts";
import { define, LONG, TEXT } from "./define.ts";

export const INET = [
  define({
    name: "INET_ATON",
    usage: "INET_ATON(s)",
    summary: "An IPv4 address as a number; NULL if it is none. As in MySQL, `127.1` is short for `127.0.0.1`.",
    takes: [TEXT],
    returns: BIGINT,
    inKernel: true,
  }),
  define({
    name: "INET_NTOA",
    usage: "INET_NTOA(n)",
    summary: "The IPv4 address with this number; NULL unless it is from 0 to 4294967295.",
    takes: [LONG],
    returns: STRING,
    inKernel: true,
  }),
];
