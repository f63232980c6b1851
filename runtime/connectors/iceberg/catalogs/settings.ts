/** The options that say where an Iceberg catalog is. They are those of Iceberg's own catalog for Flink. */
import { UserError } from "../../../../core/errors.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { storeFor } from "../../stores/registry.ts";

const TYPE_KEY = "catalog-type";
export const HEADER_PREFIX = "header.";

export type CatalogSettings =
  | { readonly type: "hadoop"; readonly warehouse: string }
  | { readonly type: "rest"; readonly uri: string; readonly warehouse: string | undefined };

export function catalogSettingsOf(options: OptionReader): CatalogSettings {
  const given = options.required(TYPE_KEY);
  const type = given.trim().toLowerCase();
  if (type !== "hadoop" && type !== "rest") {
    throw new UserError(
      `The option '${TYPE_KEY}' must be 'hadoop' or 'rest'. An Iceberg catalog of type '${given}' is not supported.`,
    );
  }
  options.ignore(
    ["property-version", "catalog-name", "clients", "cache-enabled", "cache.*"],
    "each statement asks the catalog itself",
  );
  options.ignore(["io-impl", "hadoop-conf-dir"], "a path's scheme chooses its store");
  if (type === "hadoop") {
    const warehouse = options.required("warehouse");
    storeFor(warehouse, options);
    return { type, warehouse };
  }
  // The server says where each table lies, which may be in any bucket.
  storeFor("s3://bucket", options);
  for (const name of ["token", "credential"]) options.written(name);
  for (const name of ["scope", "prefix", "client.region"]) options.text(name);
  for (const name of options.namesUnder(HEADER_PREFIX)) options.written(HEADER_PREFIX + name);
  addressOption(options, "oauth2-server-uri");
  options.required("uri");
  return { type, uri: addressOption(options, "uri") as string, warehouse: options.text("warehouse") };
}

export function addressOption(options: OptionReader, name: string): string | undefined {
  if (options.text(name)?.includes("@"))
    throw new UserError(`The option '${name}' takes no login. Use 'token' or 'credential'.`);
  return options.parsed(name, "an address such as 'http://localhost:8181'", (text) =>
    /^https?:$/.test(URL.parse(text)?.protocol ?? "") ? text.trim().replace(/\/+$/, "") : undefined,
  );
}
