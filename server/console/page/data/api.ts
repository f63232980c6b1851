/** The HTTP API, as the page uses it. */
import { Stored } from "./stored.ts";

/** An integer that a double would round is a bigint, and any other such number is raw JSON. */
export type Cell = null | boolean | number | bigint | string | readonly Cell[] | { readonly [key: string]: Cell };

export interface Column {
  readonly name: string;
  readonly type: string;
}

export interface Rows {
  readonly columns: readonly Column[];
  readonly rows: readonly (readonly Cell[])[];
  readonly warnings?: readonly string[];
}

export interface ErrorBody {
  readonly message: string;
  /** Both count from 1, the column in code points. */
  readonly line?: number;
  readonly column?: number;
}

export class ApiError extends Error {
  constructor(
    readonly body: ErrorBody,
    readonly status?: number,
  ) {
    super(body.message);
  }
}

/** Whether the server wants a token, or another one. */
export function isRefusal(error: unknown): boolean {
  return error instanceof ApiError && error.status === 401;
}

/** It is forgotten when the tab closes. */
export const token = new Stored("sessionStorage", "mtbin.token");

interface PostOptions {
  readonly signal?: AbortSignal;
  readonly accept?: string;
}

export function post(path: string, body: object, { signal, accept }: PostOptions = {}): Promise<Response> {
  const headers = { "Content-Type": "application/json", Accept: accept ?? "application/json" };
  return send(path, { method: "POST", headers, body: JSON.stringify(body), signal });
}

/** With the user's token. It throws for any answer but a success. */
export async function send(path: string, request: RequestInit): Promise<Response> {
  const headers = new Headers(request.headers);
  if (token.get() !== null) headers.set("Authorization", `Bearer ${token.get()}`);
  const response = await fetch(path, { ...request, headers }).catch(() => {
    request.signal?.throwIfAborted();
    throw new ApiError({ message: "The server does not answer." });
  });
  if (response.ok) return response;
  const { error }: { error?: ErrorBody } = await response.json().catch(() => ({}));
  throw new ApiError(error ?? { message: `The server answered HTTP ${response.status}.` }, response.status);
}

export interface SqlRequest {
  readonly sql: string;
  readonly params?: readonly string[];
  readonly settings?: Readonly<Record<string, string>>;
}

export async function runSql(request: SqlRequest, signal?: AbortSignal): Promise<Rows[]> {
  const response = await post("sql", request, { signal });
  return parseExact<{ results: Rows[] }>(await response.text()).results;
}

/** The rows of each of a script's queries as objects, whose times are in UTC. */
export async function readRecords<Results extends readonly (readonly object[])[]>(
  request: SqlRequest,
  signal: AbortSignal,
): Promise<Results> {
  const results = await runSql({ ...request, settings: { "table.local-time-zone": "UTC" } }, signal);
  const records: readonly (readonly object[])[] = results.map(({ columns, rows }) =>
    rows.map((row) => Object.fromEntries(columns.map(({ name }, index) => [name, row[index]]))),
  );
  return records as Results;
}

const LONG_NUMBER = /[\d.]{16}|[eE][+-]?\d{3}/;

export function parseExact<T>(json: string): T {
  if (!LONG_NUMBER.test(json)) return JSON.parse(json);
  return JSON.parse(json, (_key, value: unknown, { source = "" }: { source?: string } = {}) => {
    if (typeof value !== "number") return value;
    if (/^-?\d+$/.test(source)) return Number.isSafeInteger(value) ? value : BigInt(source);
    return LONG_NUMBER.test(source) && String(value) !== source ? JSON.rawJSON(source) : value;
  });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
