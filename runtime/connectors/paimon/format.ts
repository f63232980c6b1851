/** Apache Paimon, as its specification describes it. */
import { UserError } from "../../../core/errors.ts";
import type { LakeFormat } from "../lake/contract/format.ts";
import { storeFor } from "../stores/registry.ts";

export const paimon: LakeFormat = {
  name: "paimon",
  title: "Paimon",
  mergesByKey: true,
  properties: [
    "bucket",
    "bucket-key",
    "changelog-producer",
    "data-file.path-directory",
    "deletion-vectors.bitmap64",
    "deletion-vectors.enabled",
    "dynamic-bucket.max-buckets",
    "dynamic-bucket.target-row-num",
    "file.format",
    "index-file-in-data-file-dir",
    "merge-engine",
    "num-levels",
    "num-sorted-run.compaction-trigger",
    "partition.default-name",
    "partition.legacy-name",
    "write-only",
  ],

  checkWarehouse(options) {
    const metastore = options.text("metastore") ?? "filesystem";
    if (metastore.toLowerCase() !== "filesystem") {
      throw new UserError(`The Paimon metastore '${metastore}' is not supported. There is: filesystem.`);
    }
    storeFor(options.required("warehouse"), options);
    options.ignore(["table-default.*"], "mtbin gives a table only the options that its statement has");
    options.ignore(["cache-enabled", "cache.*", "lock.*"], "mtbin sees each commit at once, and commits with no lock");
  },

  checkShape(shape) {
    const { schemaFor } = require("./metadata/shape.ts") as typeof import("./metadata/shape.ts");
    schemaFor(shape, 0);
  },

  open: async (options, machine) => new (await import("./warehouse.ts")).PaimonWarehouse(options, machine),
};
