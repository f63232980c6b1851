/** The format and the fields of a topic's keys or values: from the registry's latest schema, or else from the first records. */
import { UserError } from "../../../../core/errors.ts";
import {
  type RegistrySettings,
  registrySettingsOf,
  type Schema,
  type SchemaId,
} from "../../../../core/formats/format/schema-registry.ts";
import {
  admitting,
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
  schemaIds(): Promise<ReadonlySet<SchemaId | undefined>>;
}

export interface InferredPart extends MessageColumns {
  readonly format: string;
  readonly hasSchema: boolean;
}

/** What Confluent Cloud calls a part that is one bare value. */
const BARE_NAMES = { key: "key", value: "val" } as const;
const USE_LATEST = "use-latest-version";

/** Undefined for a key that names no format, and that the topic does not have. */
export async function inferPart(question: PartQuestion, machine: Machine): Promise<InferredPart | undefined> {
  const { role, options, topics, messages } = question;
  const given = options.text("format");
  const registry =
    given === undefined
      ? question.registry
      : registryDefinitionOf(given) && registrySettingsOf(options.under(`${given}.`));
  const subjects = registry?.subject === undefined ? topics.map((topic) => `${topic}-${role}`) : [registry.subject];
  const [schema, ...earlier] = registry
    ? await schemasOf(new RegistryClient(registry, machine), subjects[0], question)
    : [];
  if (schema) {
    const format = given ?? formatOfSchema(schema);
    const definition = registryDefinitionOf(format);
    const columnsOf = (one: Schema) =>
      definition?.schemaType === one.type ? definition.columnsOf(one, BARE_NAMES[role]) : undefined;
    const own = columnsOf(schema);
    if (!own)
      throw new UserError(`The topic's ${role}s are not '${format}'. Their schema is for '${formatOfSchema(schema)}'.`);
    const fields = earlier.reduce((found, one) => admitting(found, columnsOf(one) ?? found), own);
    const choosesSchema = ["schema", USE_LATEST].some((name) => options.text(`${format}.${name}`) !== undefined);
    // A sink would take the wider columns for a change, and register a schema of its own.
    const keepsLatest = !choosesSchema && !Bun.deepEquals(fields, own);
    return { format, fields, hasSchema: true, options: keepsLatest ? { [USE_LATEST]: "true" } : {} };
  }
  if (given !== undefined && registry) return { format: given, fields: [], hasSchema: false };
  if (given === undefined && role === "key" && (await messages()).length === 0) return undefined;
  const format = given ?? formatOfMessages(await messages());
  const columns = await columnsOfMessages(format, options.under(`${format}.`), messages, BARE_NAMES[role]);
  return { format, ...columns, hasSchema: false };
}

/** The newest comes first. A subject may be named after its record and not its topic. Then the messages say which they have. */
async function schemasOf(
  client: RegistryClient,
  subject: string | undefined,
  { schemaIds }: PartQuestion,
): Promise<Schema[]> {
  if (subject !== undefined) {
    const [latest, earlier] = await Promise.all([client.latest(subject), client.earlier(subject)]);
    if (latest) return [latest, ...earlier];
  }
  // A GUID says nothing of its schema's age, so those count as newer in the order of their first use.
  const rankOf = (id: SchemaId): number => (typeof id === "number" ? id : Number.MAX_SAFE_INTEGER);
  const schemas: Schema[] = [];
  for (const id of Array.from(await schemaIds(), (id) => id ?? 0).sort((a, b) => rankOf(a) - rankOf(b))) {
    // Other bytes start with a zero too, such as a long from Java's serializer.
    const schema = rankOf(id) > 0 ? await client.withId(id) : undefined;
    if (!schema) return [];
    schemas.unshift(schema);
  }
  return schemas;
}
