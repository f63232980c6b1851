/** Apache Iceberg, as a lake format. */

import { OptionReader } from "../../../core/option-reader.ts";
import type { LakeFormat } from "../lake/contract/format.ts";
import { withStore } from "../stores/registry.ts";
import { catalogSettingsOf } from "./catalogs/settings.ts";
import { newMetadata, UPSERT_KEY, VERSION_KEY } from "./metadata/evolution.ts";

export const iceberg: LakeFormat = {
  name: "iceberg",
  title: "Iceberg",
  properties: [
    VERSION_KEY,
    UPSERT_KEY,
    "write.metadata.previous-versions-max",
    "write.metadata.delete-after-commit.enabled",
  ],
  checkWarehouse: (options) => void catalogSettingsOf(options),
  checkShape: (shape) => void newMetadata(shape, "", 0),
  async open(options, machine) {
    const settings = catalogSettingsOf(new OptionReader(options));
    if (settings.type === "hadoop") {
      const { HadoopWarehouse } = await import("./catalogs/hadoop.ts");
      return new HadoopWarehouse(withStore(machine, options, settings.warehouse), settings.warehouse);
    }
    const [{ RestWarehouse }, { RestClient }] = [
      await import("./catalogs/rest.ts"),
      await import("./catalogs/rest-client.ts"),
    ];
    return new RestWarehouse({ client: RestClient.of(settings, options), options, machine });
  },
};
