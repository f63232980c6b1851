/** The messages that a client sends. */
import { FatalError } from "./errors.ts";
import { FieldReader, malformed } from "./fields.ts";
import type { Frame } from "./frames.ts";

export type Opening =
  | { readonly kind: "tls" | "gss" }
  | { readonly kind: "cancel"; readonly processId: number; readonly secret: number }
  | { readonly kind: "startup"; readonly minorVersion: number; readonly parameters: ReadonlyMap<string, string> };

export interface Argument {
  readonly bytes: Buffer | null;
  readonly isBinary: boolean;
}

export interface Bind {
  readonly kind: "bind";
  readonly portal: string;
  readonly statement: string;
  readonly args: readonly Argument[];
  /** See `formatsOf`. */
  readonly resultFormats: readonly boolean[];
}

export type Request =
  | { readonly kind: "query"; readonly text: string }
  /** An OID of 0 leaves the type to be inferred. */
  | { readonly kind: "parse"; readonly name: string; readonly text: string; readonly oids: readonly number[] }
  | Bind
  | { readonly kind: "describe" | "close"; readonly target: "statement" | "portal"; readonly name: string }
  | { readonly kind: "execute"; readonly portal: string; readonly mostRows: number }
  | { readonly kind: "copyData"; readonly bytes: Buffer }
  | { readonly kind: "copyFail" | "password"; readonly text: string }
  | { readonly kind: "sync" | "flush" | "copyDone" | "terminate" | "functionCall" };

const MAJOR_VERSION = 3;
const REQUEST_CODES = { cancel: 80_877_102, tls: 80_877_103, gss: 80_877_104 } as const;

const READERS: Readonly<Record<string, (fields: FieldReader, body: Buffer) => Request>> = {
  Q: (fields) => ({ kind: "query", text: fields.text() }),
  P: (fields) => ({
    kind: "parse",
    name: fields.text(),
    text: fields.text(),
    oids: fields.list(() => fields.int32() >>> 0),
  }),
  B: readBind,
  D: (fields) => ({ kind: "describe", target: readTarget(fields), name: fields.text() }),
  C: (fields) => ({ kind: "close", target: readTarget(fields), name: fields.text() }),
  E: (fields) => ({ kind: "execute", portal: fields.text(), mostRows: Math.max(0, fields.int32()) || Infinity }),
  d: (fields, body) => ({ kind: "copyData", bytes: fields.bytes(body.length) }),
  f: (fields) => ({ kind: "copyFail", text: fields.text() }),
  p: (fields) => ({ kind: "password", text: fields.text() }),
  S: () => ({ kind: "sync" }),
  H: () => ({ kind: "flush" }),
  c: () => ({ kind: "copyDone" }),
  X: () => ({ kind: "terminate" }),
  F: (fields, body) => {
    fields.bytes(body.length);
    return { kind: "functionCall" };
  },
};

/** After a tag that is unknown, there is no telling where the next message starts. */
export function checkTag(tag: string): void {
  if (Object.hasOwn(READERS, tag)) return;
  throw new FatalError("protocolViolation", `There is no message with the tag ${tag.charCodeAt(0)}.`);
}

export function readRequest({ tag, body }: Frame): Request {
  const fields = new FieldReader(body);
  const request = READERS[tag](fields, body);
  fields.end();
  return request;
}

export function readOpening(body: Buffer): Opening {
  const fields = new FieldReader(body);
  const code = fields.int32();
  if (code === REQUEST_CODES.cancel) return { kind: "cancel", processId: fields.int32(), secret: fields.int32() };
  if (code === REQUEST_CODES.tls || code === REQUEST_CODES.gss) {
    fields.end();
    return { kind: code === REQUEST_CODES.tls ? "tls" : "gss" };
  }
  const [major, minorVersion] = [code >>> 16, code & 0xffff];
  if (major !== MAJOR_VERSION) {
    throw new FatalError(
      "unsupported",
      `This port speaks version 3 of Postgres's protocol, not ${major}.${minorVersion}.`,
    );
  }
  const parameters = new Map<string, string>();
  for (let name = fields.text(); name !== ""; name = fields.text()) parameters.set(name, fields.text());
  fields.end();
  return { kind: "startup", minorVersion, parameters };
}

/** Whether each of so many values is binary. No format means text, and one is that of all. */
export function formatsOf(formats: readonly boolean[], count: number): readonly boolean[] {
  if (formats.length === count) return formats;
  if (formats.length > 1) throw malformed(`has ${formats.length} formats for ${count} values`);
  return new Array<boolean>(count).fill(formats[0] ?? false);
}

function readBind(fields: FieldReader): Bind {
  const [portal, statement] = [fields.text(), fields.text()];
  const formats = fields.list(() => readFormat(fields));
  const values = fields.list(() => fields.value());
  const areBinary = formatsOf(formats, values.length);
  const args = values.map((bytes, index) => ({ bytes, isBinary: areBinary[index] }));
  return { kind: "bind", portal, statement, args, resultFormats: fields.list(() => readFormat(fields)) };
}

function readFormat(fields: FieldReader): boolean {
  const code = fields.uint16();
  if (code > 1) throw malformed(`has the unknown format ${code}`);
  return code === 1;
}

function readTarget(fields: FieldReader): "statement" | "portal" {
  const target = fields.letter();
  if (target !== "S" && target !== "P") throw malformed("names neither a statement nor a portal");
  return target === "S" ? "statement" : "portal";
}
