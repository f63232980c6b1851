/** A stand-in for a Schema Registry: the routes of its REST API that mtbin and Confluent's client use, with BACKWARD compatibility for Avro. */
import { onTestFinished } from "bun:test";
import { createServer as plainServer } from "node:http";
import { createServer as secureServer } from "node:https";
import { text as textOf } from "node:stream/consumers";
import avsc from "avsc";

const guidOf = (id) => `f81d4fae-7dec-11d0-a765-${String(id).padStart(12, "0")}`;

/** `serialize` turns a `.proto` file and its imports into a descriptor in Base64, for a client that asks for that. */
export async function schemaRegistry({ userInfo, accepts, tls, serialize } = {}) {
  /** By id, from 1. */
  const schemas = [];
  /** The ids of each subject's versions. */
  const subjects = new Map();
  const failure = (status, code, message) => [status, { error_code: code, message }];
  const idOf = (entry) => schemas.findIndex((schema) => Bun.deepEquals(schema, entry)) + 1;
  const entryOf = ({ schema, schemaType, references }) => ({
    schema,
    schemaType: schemaType === "AVRO" ? undefined : schemaType,
    references: references?.length ? references : undefined,
  });
  const importsOf = ({ references = [] }) =>
    references.flatMap(({ name, subject, version }) => {
      const imported = schemas[subjects.get(subject)[version - 1] - 1];
      return [...importsOf(imported), [name, imported.schema]];
    });

  function register(subject, given) {
    const id = idOf(entryOf(given)) || schemas.push(entryOf(given));
    if (!subjects.getOrInsert(subject, []).includes(id)) subjects.get(subject).push(id);
    return id;
  }

  function found(id, code, query, subject) {
    const entry = schemas[id - 1];
    if (!entry) return failure(404, code, "Schema not found");
    const isWanted = query.get("format") === "serialized" && entry.schema.includes("syntax");
    const schema = isWanted ? serialize(entry.schema, importsOf(entry)) : entry.schema;
    const version = subject && { id, guid: guidOf(id), subject, version: subjects.get(subject).indexOf(id) + 1 };
    return [200, { ...entry, schema, ...version }];
  }

  function canRead(reader, writer) {
    if (reader.schemaType !== writer.schemaType) return false;
    if (reader.schemaType || reader.references) return true;
    const [readerType, writerType] = [reader, writer].map(({ schema }) => avsc.Type.forSchema(JSON.parse(schema)));
    try {
      return Boolean(readerType.createResolver(writerType));
    } catch {
      return false;
    }
  }

  function answer({ url, headers }, body) {
    const isKnown = accepts?.(headers) ?? (!userInfo || headers.authorization === `Basic ${btoa(userInfo)}`);
    if (!isKnown) return failure(401, 401, "Unauthorized");
    const { pathname, searchParams: query } = new URL(url, "http://registry");
    const [, resource, subject, part, version] = pathname.split("/").map(decodeURIComponent);
    if (pathname === "/schemas/types") return [200, ["AVRO", "JSON", "PROTOBUF"]];
    const withGuid = () => schemas.findIndex((_, index) => guidOf(index + 1) === part) + 1;
    if (resource === "schemas") return found(subject === "guids" ? withGuid() : part, 40403, query);
    if (resource !== "subjects") return failure(404, 404, "Not found");
    const ids = subjects.get(subject) ?? [];
    if (!body && version === undefined) return [200, ids.map((_, index) => index + 1)];
    if (!body) return found(version === "latest" ? ids.at(-1) : ids[version - 1], 40402, query, subject);
    const entry = entryOf(JSON.parse(body));
    if (part === undefined) return found(ids.includes(idOf(entry)) ? idOf(entry) : 0, 40403, query, subject);
    if (ids.length > 0 && !ids.includes(idOf(entry)) && !canRead(entry, schemas[ids.at(-1) - 1]))
      return failure(409, 409, "Schema being registered is incompatible with an earlier schema");
    const id = register(subject, entry);
    return [200, { id, guid: guidOf(id) }];
  }

  const server = await jsonServer(answer, tls);
  const versionsOf = (subject) => subjects.get(subject).map((id) => schemas[id - 1].schema);
  return { ...server, register, versionsOf };
}

/** `answer` gives a status and a value, from a request and its body. The server stops when the test ends. */
export async function jsonServer(answer, tls) {
  const server = (tls ? secureServer : plainServer)(tls ?? {}, async (request, response) => {
    const [status, value] = answer(request, await textOf(request));
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(value));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const stop = () =>
    new Promise((resolve) => {
      server.close(resolve);
      server.closeAllConnections();
    });
  onTestFinished(stop);
  return { url: `http${tls ? "s" : ""}://127.0.0.1:${server.address().port}`, stop };
}
