/** What needs no database. `test/integration/jdbc` has the rest. */
import { expect, onTestFinished, test } from "bun:test";
import { jdbcSettingsOf } from "../../../runtime/connectors/jdbc/table/settings.ts";
import { tableOf } from "../../support/sources.ts";

const BASE = { connector: "jdbc", url: "jdbc:postgresql://db/shop", "table-name": "t", username: "me" };
const settingsOf = (options) => jdbcSettingsOf(tableOf("id INT, s STRING", { ...BASE, ...options }));
const reference = (name) => `\${env:MTBIN_SECRET_${name}}`;

test.each([
  ["jdbc:postgresql://db/shop", { host: "db", port: 5432, database: "shop", tls: { mode: "prefer" } }],
  ["jdbc:postgresql://[::1]:6432/?ssl", { host: "::1", port: 6432, database: "me", tls: { mode: "verify-full" } }],
  ["jdbc:postgresql://db/a%20b?password=p%26+q=;@&currentSchema=s", { database: "a b", password: "p& q=;@" }],
  ["jdbc:mysql://you:p@ss@db/shop?useSSL=false", { port: 3306, password: "p@ss", tls: { mode: "disable" } }],
  ["jdbc:mysql://db/shop?useSSL=false&sslMode=VERIFY_IDENTITY", { tls: { mode: "verify-full" } }],
])("the URL %s", (url, address) => {
  expect(settingsOf({ url })).toMatchObject({ address, warnings: [] });
});

test("a variable may hold the URL, or a part of it that is then taken as it is", () => {
  Object.assign(process.env, { MTBIN_SECRET_URL: "jdbc:mysql://db/shop?password=a%26b", MTBIN_SECRET_PART: "a&b=%+" });
  onTestFinished(() => {
    delete process.env.MTBIN_SECRET_URL;
    delete process.env.MTBIN_SECRET_PART;
  });
  const passwordOf = (url) => settingsOf({ url }).address.password;
  expect(passwordOf(reference("URL"))).toBe("a&b");
  expect(passwordOf(`jdbc:mysql://db/shop?password=${reference("PART")}`)).toBe("a&b=%+");
  expect(passwordOf(`jdbc:mysql://me:${reference("PART")}@db/shop`)).toBe("a&b=%+");
});

test.each([
  ["s.T", ["s", "T"]],
  ['"a.b"."c""d"', ["a.b", 'c"d']],
  ["`my db`.order lines", ["my db", "order lines"]],
])("the table-name %s", (name, parts) => {
  expect(settingsOf({ "table-name": name }).nameParts.map(({ text }) => text)).toEqual(parts);
});

test("each option that has no effect is named in a warning", () => {
  const idle = {
    driver: "org.postgresql.Driver",
    "scan.fetch-size": "10",
    "scan.auto-commit": "false",
    "lookup.partial-cache.max-rows": "10",
    "sink.buffer-flush.max-rows": "10",
    "sink.buffer-flush.interval": "1 s",
    "sink.max-retries": "1",
    "sink.parallelism": "2",
  };
  const { warnings } = settingsOf({ ...idle, url: `${BASE.url}?stringtype=unspecified` });
  expect(warnings.map((warning) => /'(.*?)'/.exec(warning.replace("URL's", ""))[1]).sort()).toEqual(
    [...Object.keys(idle), "stringtype"].sort(),
  );
});

test.each([
  [{ url: "jdbc:oracle:thin:me/hunter2@db" }, "must be jdbc:postgresql://"],
  [{ url: "jdbc:postgresql://a,b/shop?password=hunter2" }, "with one host"],
  [{ url: "jdbc:postgresql://db/shop?password=hunter2%" }, "begins no escape"],
  [{ url: "jdbc:postgresql://db/shop?sslmode=verify" }, "'sslmode' must be"],
  [{ url: "jdbc:mysql://db" }, "Name a database"],
  [{ username: "" }, "'username' is missing"],
  [{ "table-name": "a.b.c" }, "'schema.table'"],
  [{ "lookup.cache": "PARTIAL" }, "needs 'lookup.partial-cache.max-rows'"],
  [{ "lookup.cache.ttl": "1 s" }, "go together"],
  [{ "scan.partition.column": "id" }, "goes with"],
  [{ "scan.partition.column": "s", "scan.partition.lower-bound": "1", "scan.partition.upper-bound": "2" }, "integer"],
  [{ tablename: "t" }, "Did you mean 'table-name'?"],
])("%j is refused", (options, message) => {
  expect(() => settingsOf(options)).toThrow(message);
  expect(() => settingsOf(options)).not.toThrow("hunter2");
});
