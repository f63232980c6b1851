import { expect, test } from "bun:test";
import { UnreachableError } from "../../../core/errors.ts";
import { registrySettingsOf } from "../../../core/formats/format/schema-registry.ts";
import { messagesOf } from "../../../core/formats/rows/messages.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { RegistryClient, WriterSchemas } from "../../../runtime/connectors/web/schema-registry.ts";
import { jsonServer, schemaRegistry } from "../../support/schema-registry.ts";
import { contextOf } from "../../support/sources.ts";

const clientOf = (options) => new RegistryClient(registrySettingsOf(new OptionReader(options)), contextOf());
const register = async (options, text = '"int"') => (await clientOf(options).register("s", { type: "AVRO", text })).id;

test("a schema has all that it refers to, each once and after its own, and an unknown id is left out", async () => {
  const { url, register } = await schemaRegistry();
  const to = (subject) => ({ name: `${subject}.proto`, subject, version: 1 });
  register("a/b", { schema: "inner" });
  register("c", { schema: "middle", references: [to("a/b")] });
  const id = register("outer", { schema: "outer", schemaType: "PROTOBUF", references: [to("c"), to("a/b")] });
  const schemas = new WriterSchemas(clientOf({ url }));
  await schemas.resolve(messagesOf([null, Buffer.from("other"), ...[id, 9].map((one) => Buffer.of(0, 0, 0, 0, one))]));
  const references = [
    { name: "a/b.proto", text: "inner" },
    { name: "c.proto", text: "middle" },
  ];
  expect([...schemas.byId]).toMatchObject([[id, { type: "PROTOBUF", text: "outer", references }]]);
});

test("registering is repeatable, and an incompatible schema is refused with the registry's reason", async () => {
  const { url } = await schemaRegistry();
  const ids = [];
  for (const schema of ['"int"', '"int"', '"long"']) ids.push(await register({ url }, schema));
  expect(ids).toEqual([1, 1, 2]);
  expect(await clientOf({ url }).latest("s")).toMatchObject({ id: 2, text: '"long"' });
  await expect(register({ url }, '"string"')).rejects.toThrow(/subject 's'.*incompatible/);
});

test("credentials come from an option or the URL, and no error shows them", async () => {
  const { url, stop } = await schemaRegistry({ userInfo: "me:p@ss" });
  const withLogin = (login) => ({ url: url.replace("//", `//${login}@`) });
  expect(await register({ url, "basic-auth.user-info": "me:p@ss" })).toBe(1);
  expect(await register(withLogin("me:p%40ss"))).toBe(1);
  const refused = await register(withLogin("me:hunter2")).catch((error) => error);
  await stop();
  const down = await register(withLogin("me:hunter2")).catch((error) => error);
  expect([refused instanceof UnreachableError, down instanceof UnreachableError]).toEqual([false, true]);
  for (const { message } of [refused, down])
    expect([message.includes(url), message.includes("hunter2")]).toEqual([true, false]);
});

test("an OAuth token is kept while it lasts, and is fetched again after it was refused", async () => {
  const bodies = [];
  const endpoint = await jsonServer(({ headers }, body) =>
    headers.authorization === `Basic ${btoa("app:secret")}`
      ? [200, { access_token: `t${bodies.push(body)}`, expires_in: 3600 }]
      : [401, { error: "invalid_client" }],
  );
  let valid = "Bearer t1";
  const accepts = (headers) => headers.authorization === valid && headers["target-sr-cluster"] === "lsrc-1";
  const { url } = await schemaRegistry({ accepts });
  const bearer = { "credentials-source": "OAUTHBEARER", "issuer.endpoint.url": endpoint.url, "client.id": "app" };
  const options = (secret) => ({
    url,
    ...Object.fromEntries(
      Object.entries({ ...bearer, "client.secret": secret, scope: "a b", "logical.cluster": "lsrc-1" }).map(
        ([name, value]) => [`bearer-auth.${name}`, value],
      ),
    ),
  });
  expect([await register(options("secret")), await register(options("secret"))]).toEqual([1, 1]);
  expect(bodies).toEqual(["grant_type=client_credentials&scope=a+b"]);
  valid = "Bearer t2";
  await expect(register(options("secret"))).rejects.toThrow("Authentication failed");
  expect(await register(options("secret"))).toBe(1);
  await expect(register(options("hunter2"))).rejects.toThrow(/gave no token: it answered with invalid_client\.$/);
});
