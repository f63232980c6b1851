/** Iceberg's library, PyIceberg and the REST catalog, for the tests of one file. */
import { afterAll, beforeAll } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { condaEnvironment } from "../../../scripts/conda.ts";
import { icebergLibrary, restCatalog, startRestCatalog, uriOf } from "../../../scripts/iceberg-catalog.ts";
import { freePortRange, QUICK_JVM, stopService } from "../../../scripts/java.ts";
import { ACCOUNT, createBucket, endpointOf } from "../../../scripts/s3-server.ts";
import { useLinePeer } from "../line-peer.ts";

/** A peer is a function that gives a handle on one table of a catalog. */
function withTables(ask) {
  return (catalog, table) =>
    (action, request = {}) =>
      ask({ catalog, table, action, ...request });
}

export function useLibrary() {
  const program = join(import.meta.dir, "IcebergLines.java");
  return withTables(useLinePeer(() => ["java", ...QUICK_JVM, "-cp", icebergLibrary(), program]));
}

export function usePyIceberg() {
  const python = () => join(condaEnvironment("pyiceberg", ["python=3.13", "pyiceberg", "pyarrow"]), "python");
  return withTables(useLinePeer(() => [python(), join(import.meta.dir, "pyiceberg_lines.py")]));
}

/** How Iceberg's own clients reach the S3 server. */
export function s3Properties(server) {
  return {
    "s3.endpoint": endpointOf(server),
    "s3.access-key-id": ACCOUNT.accessKey,
    "s3.secret-access-key": ACCOUNT.secretKey,
    "s3.path-style-access": "true",
    "client.region": ACCOUNT.region,
  };
}

/** Its warehouse is a bucket of the S3 server. It returns the catalog's address. */
export function useRestCatalog(s3) {
  const catalog = restCatalog(freePortRange(1), mkdtempSync(join(tmpdir(), "mtbin-iceberg-")));
  beforeAll(() => {
    createBucket(s3, "warehouse");
    return startRestCatalog(catalog, { warehouse: "s3://warehouse/rest", ...s3Properties(s3) });
  }, 600_000);
  afterAll(async () => {
    await stopService(catalog, "SIGKILL");
    rmSync(catalog.directory, { recursive: true, force: true });
  });
  return uriOf(catalog);
}
