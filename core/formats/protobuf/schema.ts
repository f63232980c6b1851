/** Protobuf's schemas, which protobufjs parses and resolves: the text of `.proto` files, or their descriptors in Base64. */
import type * as protobufjs from "protobufjs";
import { messageOf, UserError } from "../../errors.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Notes } from "../confluent/inferred-types.ts";
import type { Schema } from "../format/schema-registry.ts";
import { type ScalarMessage, scalarMessageNamed, wellKnownSources } from "./well-known.ts";

export type IntegerKind = `${"" | "u" | "s"}int${32 | 64}` | `${"" | "s"}fixed${32 | 64}`;

export type ProtoType =
  | { readonly kind: IntegerKind | "double" | "float" | "bool" | "string" | "bytes" }
  | { readonly kind: "enum"; readonly numbers: ReadonlyMap<string, number> }
  | ProtoMessage;

export interface ProtoMessage {
  readonly kind: "message";
  /** With its package. */
  readonly name: string;
  /** A message that holds itself comes out as a cycle. */
  readonly fields: readonly ProtoField[];
  readonly standsFor?: ScalarMessage;
  /** The greatest number that it has used or reserved. */
  readonly lastNumber: number;
}

export interface ProtoField {
  readonly name: string;
  readonly number: number;
  /** That of a map is a message of a key and a value. */
  readonly type: ProtoType;
  /** `implicit` is proto3's plain field, which is zero when it is absent. */
  readonly label: "implicit" | "optional" | "required" | "repeated" | "map";
  readonly isPacked?: boolean;
  readonly isGroup?: boolean;
  readonly oneof?: string;
  /** What proto2 declares, or the first number of an enum. */
  readonly preset?: bigint | number | boolean | string | Uint8Array;
  readonly notes: Notes;
}

export interface ProtoFile {
  /** By the places that a Schema Registry's messages give: among the file's messages, then among those nested in that one. */
  messageAt(indexes: readonly number[]): ProtoMessage | undefined;
  /** All the messages, by their full names. */
  readonly names: readonly string[];
  messageNamed(name: string): ProtoMessage;
}

type Library = typeof protobufjs;

const BASE64 = /^[A-Za-z0-9+/\s]+=*\s*$/;
const META = "(confluent.field_meta)";
/** Reserved for the implementations, as all above it may be by `to max`. */
const FIRST_RESERVED_NUMBER = 19_000;

export function parseProto({ text, references = [] }: Pick<Schema, "text" | "references">): ProtoFile {
  // It takes a while to load, and most tables never need it.
  const library = require("protobufjs") as Library;
  const { Root, Namespace, Type } = library;
  const root = new Root();
  const messagesIn = (scope: protobufjs.NamespaceBase): protobufjs.Type[] =>
    scope.nestedArray.flatMap((one) =>
      one instanceof Type ? [one, ...messagesIn(one)] : one instanceof Namespace ? messagesIn(one) : [],
    );
  const own = valid(() => {
    for (const reference of references) addFile(library, root, reference.text);
    const imported = new Set(messagesIn(root));
    addFile(library, root, text);
    const added = messagesIn(root).filter((message) => !imported.has(message));
    const typeNames = messagesIn(root).flatMap(({ fieldsArray }) =>
      fieldsArray.map(({ type }) => type.split(".").pop()),
    );
    addWellKnown(library, root, new Set(typeNames));
    root.resolveAll();
    return added;
  });
  const converted = new Map<protobufjs.Type, ProtoMessage>();
  const convert = (type: protobufjs.Type): ProtoMessage => valid(() => messageFrom(library, type, converted));
  return {
    names: own.map(({ fullName }) => fullName.slice(1)),
    messageNamed: (name) => convert(root.lookupType(`.${name}`)),
    messageAt(indexes) {
      let found: protobufjs.Type | undefined;
      for (const index of indexes) {
        const outer: protobufjs.Type | undefined = found;
        found = own.filter(({ parent }) => (outer ? parent === outer : !(parent instanceof Type)))[index];
        if (!found) break;
      }
      return found && convert(found);
    },
  };
}

function valid<T>(parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new UserError(`The Protobuf schema is not valid: ${messageOf(error)}.`);
  }
}

interface FileDescriptor {
  readonly package?: string;
  readonly syntax?: string;
  readonly messageType: readonly object[];
  readonly enumType: readonly object[];
}

interface Descriptors {
  readonly FileDescriptorProto: { decode(bytes: Buffer): FileDescriptor };
  readonly FileDescriptorSet: { decode(bytes: Buffer): { file: FileDescriptor[] } };
}

function addFile(library: Library, root: protobufjs.Root, text: string): void {
  if (!BASE64.test(text)) return void library.parse(text, root, { keepCase: true });
  const { FileDescriptorProto, FileDescriptorSet } = require("protobufjs/ext/descriptor.js") as Descriptors;
  const bytes = Buffer.from(text, "base64");
  // A registry has one file, which starts with its name. In the set that `protoc` writes, a whole file stands there.
  const isSet = library.Reader.create(bytes.subarray(1)).bytes()[0] === bytes[0];
  const files: FileDescriptor[] = isSet ? FileDescriptorSet.decode(bytes).file : [FileDescriptorProto.decode(bytes)];
  for (const file of files) {
    const scope = file.package ? root.define(file.package) : root;
    const context = { edition: file.syntax === "editions" ? "2023" : file.syntax, keepCase: true };
    const add = (kind: object, descriptor: object): unknown =>
      scope.add((kind as { fromDescriptor(...args: object[]): protobufjs.Type }).fromDescriptor(descriptor, context));
    for (const message of file.messageType) add(library.Type, message);
    for (const enumeration of file.enumType) add(library.Enum, enumeration);
  }
}

/** Those that no file has defined. Parsing all of them would take longer than most schemas do, so `named` has the short names in use. */
function addWellKnown({ common, parse }: Library, root: protobufjs.Root, named: ReadonlySet<unknown>): void {
  const scope = root.define("google.protobuf");
  const nestedIn = (json: object | null) => (json as Required<protobufjs.INamespace>).nested;
  const files = Object.keys(common).flatMap((name) => (name.endsWith(".proto") ? common.get(name) : []));
  // A file that declares options extends these.
  if (root.deferred.length > 0)
    files.push(require("protobufjs/google/protobuf/descriptor.json") as protobufjs.INamespace);
  for (const file of files) {
    const types = Object.entries(nestedIn(nestedIn(nestedIn(file).google).protobuf));
    scope.addJSON(Object.fromEntries(types.filter(([name]) => !scope.get(name))));
  }
  for (const [name, source] of wellKnownSources()) {
    const dot = name.lastIndexOf(".");
    const [scope, own] = [name.slice(0, dot), name.slice(dot + 1)];
    const isUsed = named.has(own) || (own === "TimeZone" && named.has("DateTime"));
    if (isUsed && !root.define(scope).get(own)) parse(source, root, { keepCase: true });
  }
}

function messageFrom(library: Library, type: protobufjs.Type, known: Map<protobufjs.Type, ProtoMessage>): ProtoMessage {
  const found = known.get(type);
  if (found) return found;
  const name = type.fullName.slice(1);
  const fields: ProtoField[] = [];
  const reserved = (type.reserved ?? []).flatMap((range) => (typeof range === "string" ? [] : range[1]));
  const numbers = [...type.fieldsArray.map(({ id }) => id), ...reserved].filter((id) => id < FIRST_RESERVED_NUMBER);
  const lastNumber = Math.max(0, ...numbers);
  const message: ProtoMessage = { kind: "message", name, fields, standsFor: scalarMessageNamed(name), lastNumber };
  known.set(type, message);
  for (const field of type.fieldsArray.filter(({ declaringField }) => !declaringField)) {
    const { resolvedType } = field;
    const own: ProtoType =
      resolvedType instanceof library.Type
        ? messageFrom(library, resolvedType, known)
        : resolvedType
          ? { kind: "enum", numbers: new Map(Object.entries(resolvedType.values)) }
          : { kind: field.type as IntegerKind };
    const common = { name: field.name, number: field.id, notes: notesOf(field) };
    if (field instanceof library.MapField) {
      fields.push({ ...common, label: "map", type: entryOf({ kind: field.keyType as IntegerKind }, own) });
      continue;
    }
    const { repeated, required, partOf, hasPresence, packed, delimited, typeDefault } = field as protobufjs.Field;
    const isOptional = hasPresence || own.kind === "message";
    fields.push({
      ...common,
      type: own,
      label: repeated ? "repeated" : required ? "required" : isOptional ? "optional" : "implicit",
      isPacked: repeated && packed && !["message", "string", "bytes"].includes(own.kind),
      isGroup: own.kind === "message" && delimited,
      oneof: partOf && !partOf.isProto3Optional ? partOf.name : undefined,
      preset: own.kind === "enum" || field.options?.default !== undefined ? presetOf(typeDefault) : undefined,
    });
  }
  return message;
}

function presetOf(value: NonNullable<ProtoField["preset"]> | { toBigInt(): bigint }): ProtoField["preset"] {
  return typeof value === "object" && "toBigInt" in value ? value.toBigInt() : value;
}

function entryOf(key: ProtoType, value: ProtoType): ProtoMessage {
  const fields = [key, value].map(
    (type, index): ProtoField => ({
      name: ["key", "value"][index],
      number: index + 1,
      type,
      label: "implicit",
      notes: {},
    }),
  );
  return { kind: "message", name: "", fields, lastNumber: 2 };
}

function notesOf({ parsedOptions }: protobufjs.FieldBase): Notes {
  const options = (parsedOptions ?? []) as readonly Record<string, { params?: object } | undefined>[];
  const params = options.flatMap((option) => option[META]?.params ?? []) as readonly { key: string; value: string }[];
  return Object.fromEntries(params.map(({ key, value }) => [key, value]));
}

/**
 * The one field of a message that only wraps a value, as Google's `Int64Value` and Confluent's nullable arrays do. A
 * message of that form that nothing marks is a ROW like any other, unless the column is no ROW.
 */
export function wrappedField({ type, notes }: ProtoField, column?: SqlType): ProtoField | undefined {
  if (type.kind !== "message" || type.fields.length !== 1 || type.fields[0].name !== "value") return undefined;
  const [only] = type.fields;
  // A descriptor has lost the note, so the name must do.
  const isConfluents = notes["flink.wrapped"] === "true" || /(?:Repeated|Element)Wrapper$/.test(type.name);
  const isWrapper = column ? column.kind !== "ROW" : /^google\.protobuf\.\w+Value$/.test(type.name);
  return isConfluents || isWrapper ? only : undefined;
}

/** The key and the value, if it is a message that may be the entry of a map. */
export function entryFields(type: ProtoType): readonly ProtoField[] | undefined {
  return type.kind === "message" && type.fields.map(({ name }) => name).join() === "key,value"
    ? type.fields
    : undefined;
}

/** Of its fields and its oneofs. */
export function memberNames({ fields }: ProtoMessage): Set<string> {
  return new Set(fields.flatMap(({ name, oneof }) => (oneof === undefined ? name : [oneof, name])));
}

export function isRepeated({ label }: ProtoField): boolean {
  return label === "repeated" || label === "map";
}
