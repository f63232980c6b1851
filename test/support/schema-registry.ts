/** A stand-in for a Schema Registry: the routes of its REST API that mtbin uses, with BACKWARD compatibility. */
import { onTestFinished } from "bun:test";
import avsc from "avsc";

export function schemaRegistry({ userInfo = undefined } = {}) {
  /** By id, from 1. */
  const schemas = [];
  /** The ids of each subject's versions. */
  const subjects = new Map();
  const failure = (status, code, message) => Response.json({ error_code: code, message }, { status });
  const found = (id, code) =>
    schemas[id - 1] ? Response.json(schemas[id - 1]) : failure(404, code, "Schema not found");

  function register(subject, entry) {
    const known = schemas.findIndex((schema) => Bun.deepEquals(schema, entry)) + 1;
    const id = known || schemas.push(entry);
    if (!subjects.getOrInsert(subject, []).includes(id)) subjects.get(subject).push(id);
    return id;
  }

  function canRead(reader, writer) {
    const [readerType, writerType] = [reader, writer].map(({ schema }) => avsc.Type.forSchema(JSON.parse(schema)));
    try {
      return Boolean(readerType.createResolver(writerType));
    } catch {
      return false;
    }
  }

  async function post(request) {
    const entry = await request.json();
    const latest = schemas[subjects.get(request.params.subject)?.at(-1) - 1];
    if (latest && !canRead(entry, latest))
      return failure(409, 409, "Schema being registered is incompatible with an earlier schema");
    return Response.json({ id: register(request.params.subject, entry) });
  }

  const guarded = (answer) => (request) =>
    userInfo && request.headers.get("authorization") !== `Basic ${btoa(userInfo)}`
      ? failure(401, 401, "Unauthorized")
      : answer(request);
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    routes: {
      "/schemas/types": guarded(() => Response.json(["AVRO"])),
      "/schemas/ids/:id": guarded(({ params }) => found(params.id, 40403)),
      "/subjects/:subject/versions/:version": guarded(({ params }) =>
        found(subjects.get(params.subject)?.[params.version - 1], 40402),
      ),
      "/subjects/:subject/versions": { POST: guarded(post) },
    },
  });
  const stop = () => server.stop(true);
  onTestFinished(stop);
  const versionsOf = (subject) => subjects.get(subject).map((id) => JSON.parse(schemas[id - 1].schema));
  return { url: server.url.origin, register, versionsOf, stop };
}
