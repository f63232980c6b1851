/** A client for the part of the Schema Registry's REST API that reading, writing and inference need. */
import { UnreachableError, UserError } from "../../../core/errors.ts";
import {
  type RegisteredSchema,
  type RegistrySettings,
  type Schema,
  type SchemaId,
  type SchemaType,
  schemaIdReader,
} from "../../../core/formats/format/schema-registry.ts";
import type { Messages } from "../../../core/formats/rows/messages.ts";
import type { Machine } from "../../system/machine.ts";
import { accessToken, forgetToken } from "./access-tokens.ts";
import { type JsonResponse, requestJson } from "./json-request.ts";

/** For all of a registry's addresses together. */
const TIMEOUT_MS = 10_000;
/** A catalog infers a table for each statement, and a subject may have thousands of versions. */
const RECENT_VERSIONS = 8;
const CONTENT_TYPE = "application/vnd.schemaregistry.v1+json";
const Status = { Unauthorized: 401, Forbidden: 403, NotFound: 404 } as const;

interface Answer {
  readonly id: number;
  readonly schema: string;
  /** Left out for Avro. */
  readonly schemaType: SchemaType;
  readonly references: readonly { readonly name: string; readonly subject: string; readonly version: number }[];
  readonly message: string;
}

type References = Map<string, NonNullable<Schema["references"]>[number] | undefined>;

const versionsOf = (subject: string): string => `/subjects/${encodeURIComponent(subject)}/versions`;

export class RegistryClient {
  constructor(
    private readonly settings: RegistrySettings,
    private readonly machine: Machine,
  ) {}

  async check(): Promise<void> {
    await this.#request("/schemas/types");
  }

  withId(id: SchemaId): Promise<Schema | undefined> {
    return this.#schemaAt(`/schemas/${typeof id === "number" ? "ids" : "guids"}/${id}`);
  }

  latest(subject: string): Promise<RegisteredSchema | undefined> {
    return this.#schemaAt(`${versionsOf(subject)}/latest`);
  }

  /** Those before the latest: the first, and the most recent. */
  async earlier(subject: string): Promise<RegisteredSchema[]> {
    const { answer } = await this.#request(versionsOf(subject));
    const versions = (Array.isArray(answer) ? answer.map(Number) : []).sort((a, b) => a - b).slice(0, -1);
    const asked = versions.filter((_, index) => index === 0 || index >= versions.length - RECENT_VERSIONS);
    const schemas = await Promise.all(asked.map((version) => this.#schemaAt(`${versionsOf(subject)}/${version}`)));
    return schemas.filter((schema) => schema !== undefined);
  }

  /** Registering it again changes nothing. */
  async register(subject: string, schema: Schema): Promise<RegisteredSchema> {
    const { type, text } = schema;
    const body = { schema: text, schemaType: type === "AVRO" ? undefined : type };
    const response = await this.#request(versionsOf(subject), body);
    const { id } = response.answer;
    if (typeof id !== "number") throw this.#refusal(`register the subject '${subject}'`, response);
    return { ...schema, id };
  }

  /** `references` gathers them by path. One that is still being fetched has no value. */
  async #schemaAt(path: string, references: References = new Map()): Promise<RegisteredSchema | undefined> {
    const response = await this.#request(path);
    if (response.status === Status.NotFound) return undefined;
    const { id = 0, schema: text, schemaType: type = "AVRO" } = response.answer;
    if (typeof text !== "string") throw this.#refusal(`give ${path}`, response);
    for (const { name, subject, version } of response.answer.references ?? []) {
      // A version that was deleted stays readable for those that refer to it.
      const inner = `${versionsOf(subject)}/${Number(version)}?deleted=true`;
      if (references.has(inner)) continue;
      references.set(inner, undefined);
      const found = await this.#schemaAt(inner, references);
      references.delete(inner);
      references.set(inner, found && { name, text: found.text });
    }
    return { id, type, text, references: [...references.values()].filter((reference) => reference !== undefined) };
  }

  async #request(path: string, body?: object): Promise<JsonResponse<Answer>> {
    const { urls, tokens, tls } = this.settings;
    const headers = {
      accept: CONTENT_TYPE,
      "content-type": CONTENT_TYPE,
      ...this.settings.headers,
      ...(tokens && { authorization: `Bearer ${await accessToken(tokens, this.machine)}` }),
    };
    const request = { headers, body: JSON.stringify(body), tls, timeoutMs: Math.round(TIMEOUT_MS / urls.length) };
    const failures: string[] = [];
    for (const url of urls) {
      const response = await requestJson<Answer>(url + path, request, this.machine);
      if (typeof response === "string") failures.push(`${url}: ${response}`);
      else if (response.status !== Status.Unauthorized) return response;
      else {
        if (tokens) forgetToken(tokens);
        throw new UserError(
          `Authentication failed at the Schema Registry at ${url}: the credentials are missing or wrong.`,
        );
      }
    }
    throw new UnreachableError(`Cannot reach the Schema Registry at ${failures.join(", nor at ")}.`);
  }

  #refusal(action: string, { status, answer: { message } }: JsonResponse<Answer>): UserError {
    const cause =
      status === Status.Forbidden ? "access is denied" : (message ?? `it answered with the status ${status}`);
    return new UserError(`The Schema Registry at ${this.settings.urls[0]} would not ${action}: ${cause}`);
  }
}

/** The schemas that a topic's messages name, fetched before they are decoded. */
export class WriterSchemas {
  readonly byId = new Map<SchemaId, Schema>();
  readonly #schemaIdOf = schemaIdReader();

  constructor(private readonly client: RegistryClient) {}

  /** It stops at an id that the registry lacks, where the decoder will fail, unless that skips what it cannot read. */
  async resolve({ bytes, starts, lengths }: Messages, skipsUnknown = false): Promise<void> {
    const unknown = new Set<SchemaId>();
    for (let message = 0; message < starts.length; message++) {
      const id = this.#schemaIdOf(bytes, starts[message], lengths[message]);
      if (id === undefined || this.byId.has(id) || unknown.has(id)) continue;
      const schema = await this.client.withId(id);
      if (schema) this.byId.set(id, schema);
      else if (skipsUnknown) unknown.add(id);
      else return;
    }
  }
}
