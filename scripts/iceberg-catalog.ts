/** Iceberg's Java library, and its REST catalog as a local service that keeps its names in SQLite. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { accepts, CACHE, HOST, install, QUICK_JVM, type Service, startService } from "./java.ts";

const VERSION = "1.11.0";
const HOME = join(CACHE, `iceberg-${VERSION}`);

export interface RestCatalog extends Service {
  readonly port: number;
  /** It holds the names and the log. */
  readonly directory: string;
}

export function restCatalog(port: number, directory = join(CACHE, `iceberg-rest-${port}`)): RestCatalog {
  return { port, directory, stem: join(directory, "catalog") };
}

export function uriOf({ port }: RestCatalog): string {
  return `http://${HOST}:${port}`;
}

/** Installs the library, unless that was done before, and gives its class path. */
export function icebergLibrary(): string {
  const iceberg = (name: string): string => `org.apache.iceberg:iceberg-${name}:${VERSION}`;
  install(HOME, {
    withDependencies: [
      ...["core", "data", "parquet", "orc", "aws"].map(iceberg),
      "org.apache.hadoop:hadoop-client-runtime:3.4.2",
      "org.eclipse.jetty.ee10:jetty-ee10-servlet:12.1.5",
      "org.xerial:sqlite-jdbc:3.50.3.0",
      "org.slf4j:slf4j-nop:2.0.17",
    ],
    alone: [`${iceberg("core")}:tests`, iceberg("aws-bundle")],
  });
  return join(HOME, "lib", "*");
}

/** The properties are Iceberg's own, such as `warehouse` and `s3.endpoint`. */
export function startRestCatalog(catalog: RestCatalog, properties: Record<string, string> = {}): Promise<void> {
  const { port, directory } = catalog;
  mkdirSync(directory, { recursive: true });
  const all = {
    type: "jdbc",
    uri: `jdbc:sqlite:${join(directory, "names.sqlite")}?busy_timeout=10000`,
    "io-impl": "org.apache.iceberg.io.ResolvingFileIO",
    warehouse: join(directory, "warehouse"),
    ...properties,
  };
  const program = [join(import.meta.dir, "IcebergRestCatalog.java"), String(port)];
  return startService(catalog, {
    args: [...QUICK_JVM, "-cp", icebergLibrary(), ...program, ...Object.entries(all).map((pair) => pair.join("="))],
    isReady: () => accepts(port),
  });
}
