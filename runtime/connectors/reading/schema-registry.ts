/** A client for the part of the Schema Registry's REST API that reading and writing Avro needs. */
import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import type { RowFormat } from "../../../core/formats/format/format.ts";
import { type RegistrySettings, schemaIdOf } from "../../../core/formats/format/schema-registry.ts";
import type { Messages } from "../../../core/formats/rows/messages.ts";

/** For all of a registry's addresses together. */
const TIMEOUT_MS = 10_000;
const CONTENT_TYPE = "application/vnd.schemaregistry.v1+json";
const Status = { Unauthorized: 401, Forbidden: 403, NotFound: 404, TooManyRequests: 429 } as const;

interface Answer {
  readonly id?: number;
  readonly schema?: string;
  /** Left out for Avro. */
  readonly schemaType?: string;
  readonly references?: readonly { readonly subject: string; readonly version: number }[];
  readonly message?: string;
}

/** The schemas that a topic's messages name, fetched before they are decoded. */
export class WriterSchemas {
  /** Each after those that it refers to. */
  readonly byId = new Map<number, readonly string[]>();

  constructor(private readonly registry: RegistrySettings) {}

  /** It stops at an id that the registry lacks, where the decoder will fail. */
  async resolve({ bytes, starts, lengths }: Messages): Promise<void> {
    for (let message = 0; message < starts.length; message++) {
      const id = schemaIdOf(bytes, starts[message], lengths[message]);
      if (id === undefined || this.byId.has(id)) continue;
      const texts = await this.#fetch(`/schemas/ids/${id}`, new Set());
      if (!texts) return;
      this.byId.set(id, texts);
    }
  }

  async #fetch(path: string, seen: Set<string>): Promise<string[] | undefined> {
    if (seen.has(path)) return [];
    seen.add(path);
    const { status, answer } = await request(this.registry, path);
    if (status === Status.NotFound) return undefined;
    const { schema, schemaType = "AVRO", references = [] } = answer;
    if (typeof schema !== "string") throw refusal(this.registry, `give ${path}`, status, answer);
    if (schemaType !== "AVRO")
      throw new UserError(`The topic holds a ${schemaType} schema, but only Avro is supported.`);
    const texts: string[] = [];
    for (const { subject, version } of references) {
      texts.push(
        ...((await this.#fetch(`/subjects/${encodeURIComponent(subject)}/versions/${Number(version)}`, seen)) ?? []),
      );
    }
    return [...texts, schema];
  }
}

/** Returns the schema's id. Registering it again changes nothing. */
export async function registerSchema(registry: NonNullable<RowFormat["registry"]>, subject: string): Promise<number> {
  const path = `/subjects/${encodeURIComponent(subject)}/versions`;
  const { status, answer } = await request(registry, path, { schema: registry.schema() });
  if (typeof answer.id !== "number") throw refusal(registry, `register the subject '${subject}'`, status, answer);
  return answer.id;
}

export async function checkRegistry(registry: RegistrySettings): Promise<void> {
  await request(registry, "/schemas/types");
}

async function request(
  registry: RegistrySettings,
  path: string,
  body?: object,
): Promise<{ status: number; answer: Answer }> {
  const { urls, authorization } = registry;
  const failures: string[] = [];
  for (const url of urls) {
    try {
      const response = await fetch(url + path, {
        method: body ? "POST" : "GET",
        headers: { accept: CONTENT_TYPE, "content-type": CONTENT_TYPE, ...(authorization && { authorization }) },
        body: JSON.stringify(body),
        // It could carry the credentials elsewhere.
        redirect: "error",
        signal: AbortSignal.timeout(TIMEOUT_MS / urls.length),
      });
      const { status } = response;
      const answer: Answer = (await response.json().catch(() => null)) ?? {};
      if (status === Status.Unauthorized) {
        throw new UserError(
          `Authentication failed at the Schema Registry at ${url}: the credentials are missing or wrong.`,
        );
      }
      if (status < 500 && status !== Status.TooManyRequests) return { status, answer };
      failures.push(`${url}: it answered with the status ${status}`);
    } catch (error) {
      if (error instanceof UserError) throw error;
      const isRefused = (error as NodeJS.ErrnoException).code === "ConnectionRefused";
      failures.push(`${url}: ${isRefused ? "the connection was refused" : messageOf(error).replace(/\.$/, "")}`);
    }
  }
  throw new UnreachableError(`Cannot reach the Schema Registry at ${failures.join(", nor at ")}.`);
}

function refusal({ urls }: RegistrySettings, action: string, status: number, { message }: Answer): UserError {
  const cause = status === Status.Forbidden ? "access is denied" : (message ?? `it answered with the status ${status}`);
  return new UserError(`The Schema Registry at ${urls[0]} would not ${action}: ${cause}`);
}
