import { expect, test } from "bun:test";
import { UnreachableError } from "../../../core/errors.ts";
import { registrySettingsOf } from "../../../core/formats/format/schema-registry.ts";
import { messagesOf } from "../../../core/formats/rows/messages.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { registerSchema, WriterSchemas } from "../../../runtime/connectors/reading/schema-registry.ts";
import { schemaRegistry } from "../../support/schema-registry.ts";

const settingsOf = (options, schema = '"int"') => ({
  ...registrySettingsOf(new OptionReader(options)),
  schema: () => schema,
});

async function resolved(url, ...ids) {
  const schemas = new WriterSchemas(settingsOf({ url }));
  await schemas.resolve(messagesOf([null, Buffer.from("other"), ...ids.map((id) => Buffer.of(0, 0, 0, 0, id))]));
  return [...schemas.byId];
}

test("a schema comes after those that it refers to, and an unknown id is left out", async () => {
  const { url, register } = schemaRegistry();
  register("a/b", { schema: "inner" });
  const id = register("outer", { schema: "outer", references: [{ name: "x", subject: "a/b", version: 1 }] });
  expect(await resolved(url, id, 9)).toEqual([[id, ["inner", "outer"]]]);
  await expect(resolved(url, register("p", { schema: "", schemaType: "PROTOBUF" }))).rejects.toThrow("PROTOBUF");
});

test("registering is repeatable, and an incompatible schema is refused with the registry's reason", async () => {
  const { url } = schemaRegistry();
  const ids = [];
  for (const schema of ['"int"', '"int"', '"long"']) ids.push(await registerSchema(settingsOf({ url }, schema), "s"));
  expect(ids).toEqual([1, 1, 2]);
  await expect(registerSchema(settingsOf({ url }, '"string"'), "s")).rejects.toThrow(/subject 's'.*incompatible/);
});

test("credentials come from an option or the URL, and no error shows them", async () => {
  const { url, stop } = schemaRegistry({ userInfo: "me:p@ss" });
  const withLogin = (login) => settingsOf({ url: url.replace("//", `//${login}@`) });
  expect(await registerSchema(settingsOf({ url, "basic-auth.user-info": "me:p@ss" }), "s")).toBe(1);
  expect(await registerSchema(withLogin("me:p%40ss"), "s")).toBe(1);
  const refused = await registerSchema(withLogin("me:hunter2"), "s").catch((error) => error);
  await stop();
  const down = await registerSchema(withLogin("me:hunter2"), "s").catch((error) => error);
  expect([refused instanceof UnreachableError, down instanceof UnreachableError]).toEqual([false, true]);
  for (const { message } of [refused, down])
    expect([message.includes(url), message.includes("hunter2")]).toEqual([true, false]);
});
