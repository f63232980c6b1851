/** The format and the fields of a topic's keys or values: from the registry's latest schema, or else from the first records. */
import { UserError } from "../../../../core/errors.ts";
import {
  type RegistrySettings,
  registrySettingsOf,
  schemaIdOf,
} from "../../../../core/formats/format/schema-registry.ts";
import {
  columnsOfMessages,
  formatOfMessages,
  formatOfSchema,
  type MessageColumns,
  registryDefinitionOf,
} from "../../../../core/formats/message-inference.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import type { Machine } from "../../../system/machine.ts";
import { RegistryClient } from "../../web/schema-registry.ts";
import type { Part } from "../records/record-layout.ts";

export interface PartQuestion {
  readonly role: Part["role"];
  /** Those under which `format` stands. */
  readonly options: OptionReader;
  /** The catalog's, which serves a part that names no format. */
  readonly registry: RegistrySettings | undefined;
  readonly topics: readonly string[];
  messages(): Promise<readonly Buffer[]>;
}

export interface InferredPart extends MessageColumns {
  readonly format: string;
  readonly hasSchema: boolean;
}

/** What Confluent Cloud calls a part that is one bare value. */
const BARE_NAMES = { key: "key", value: "val" } as const;

/** Undefined for a key that names no format, and that the topic does not have. */
export async function inferPart(question: PartQuestion, machine: Machine): Promise<InferredPart | undefined> {
  const { role, options, topics, messages } = question;
  const given = options.text("format");
  const registry =
    given === undefined
      ? question.registry
      : registryDefinitionOf(given) && registrySettingsOf(options.under(`${given}.`));
  const subjects = registry?.subject === undefined ? topics.map((topic) => `${topic}-${role}`) : [registry.subject];
  const schema = registry && (await schemaOf(new RegistryClient(registry, machine), subjects[0], messages));
  if (schema) {
    const format = given ?? formatOfSchema(schema);
    const definition = registryDefinitionOf(format);
    const fields = definition?.schemaType === schema.type ? definition.columnsOf(schema, BARE_NAMES[role]) : undefined;
    if (fields) return { format, fields, hasSchema: true };
    throw new UserError(`The topic's ${role}s are not '${format}'. Their schema is for '${formatOfSchema(schema)}'.`);
  }
  if (given !== undefined && registry) return { format: given, fields: [], hasSchema: false };
  if (given === undefined && role === "key" && (await messages()).length === 0) return undefined;
  const format = given ?? formatOfMessages(await messages());
  const columns = await columnsOfMessages(format, options.under(`${format}.`), messages, BARE_NAMES[role]);
  return { format, ...columns, hasSchema: false };
}

/** A subject may be named after its record and not its topic. Then the messages say which schema they have. */
async function schemaOf(client: RegistryClient, subject: string | undefined, messages: PartQuestion["messages"]) {
  const latest = subject === undefined ? undefined : await client.latest(subject);
  if (latest) return latest;
  const ids = (await messages()).map((message) => schemaIdOf(message, 0, message.length));
  const newest = Math.max(...ids.map((id) => id ?? Number.NaN));
  return newest > 0 ? client.withId(newest) : undefined;
}
