/** Nothing here sends a request. */
import { afterEach, beforeEach, expect, test } from "bun:test";
import { OptionReader } from "../../../../core/option-reader.ts";
import { masked } from "../../../../core/secrets.ts";
import { storeFor } from "../../../../runtime/connectors/stores/registry.ts";
import { s3SettingsOf } from "../../../../runtime/connectors/stores/s3-settings.ts";
import { contextOf } from "../../../support/sources.ts";

const KEYS = { "s3.access-key": "id", "s3.secret-key": "key" };
const settings = (options, bucket = "b") => s3SettingsOf(new OptionReader({ ...KEYS, ...options }))(bucket);

const usual = { ...process.env };
const clear = () => {
  for (const name of Object.keys(process.env)) if (/^(AWS|S3)_/.test(name)) delete process.env[name];
};
beforeEach(clear);
afterEach(() => {
  clear();
  Object.assign(process.env, usual);
});

test.each([
  [{}, "b", "https://b.s3.us-east-1.amazonaws.com", "us-east-1"],
  [{ "s3.region": "eu-west-1" }, "a.b", "https://s3.eu-west-1.amazonaws.com", "eu-west-1"],
  [{ "s3.endpoint": "s3.ap-south-1.amazonaws.com" }, "b", "https://s3.ap-south-1.amazonaws.com", "ap-south-1"],
  [{ "s3.endpoint": "http://store.test:9000/" }, "b", "http://store.test:9000", "us-east-1"],
  [{ "s3.endpoint": "store.test", "s3.path.style.access": "false" }, "b", "https://b.store.test", "us-east-1"],
  [{ "s3.endpoint": "http://127.0.0.1:9", "s3.path-style-access": "false" }, "b", "http://127.0.0.1:9", "us-east-1"],
])("%j and the bucket %s lead to %s", (options, bucket, endpoint, region) => {
  expect(settings(options, bucket)).toMatchObject({ endpoint, region });
});

test("options come before variables, and keys are never mixed", () => {
  Object.assign(process.env, { AWS_ACCESS_KEY_ID: "a", AWS_SECRET_ACCESS_KEY: "s", AWS_DEFAULT_REGION: "r-1" });
  process.env.AWS_ENDPOINT_URL = "http://one.test";
  const fromVariables = { accessKeyId: "a", secretAccessKey: "s", region: "r-1", endpoint: "http://one.test" };
  expect(s3SettingsOf(new OptionReader({}))("b")).toMatchObject(fromVariables);
  expect(settings({ "s3.endpoint": "http://two.test" })).toMatchObject({
    accessKeyId: "id",
    endpoint: "http://two.test",
  });
  expect(() => s3SettingsOf(new OptionReader({ "s3.access-key": "id" }))).toThrow("Give both");
});

test("every spelling of a key is masked", () => {
  const names = [
    "access-key",
    "access.key",
    "access-key-id",
    "secret-key",
    "secret.key",
    "secret-access-key",
    "session-token",
  ];
  expect(names.filter((name) => masked(`s3.${name}`, "x") === "x")).toEqual([]);
  expect(() => settings({ "s3.endpoint": "http://me:pass@store.test" })).toThrow(
    /^The option 's3.endpoint' takes no login.$/,
  );
});

test("a path has one spelling, and one that could name another bucket is refused", () => {
  const store = (path) => storeFor(path, new OptionReader({}))(contextOf());
  expect(store("s3://b").resolve("S3A://b/x/")).toBe("s3://b/x");
  for (const path of ["s3://", "s3://id:key@b/x", "s3://b?x/y"]) expect(() => store(path)).toThrow("a bucket's name");
  for (const path of ["s3://b/../c", "s3://b//x"]) expect(() => store(path)).toThrow("must be a name");
  expect(() => store("gs://b")).toThrow("'gs' is not supported");
});
