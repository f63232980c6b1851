/** A Paimon table that Flink writes. mtbin gives it its columns, and removes what the job will not. That takes only metadata. */
import { compareValues } from "../../../../core/types/value.ts";
import type { ConnectorTable } from "../../../connectors/connector/connector.ts";
import type { DataFile } from "../../../connectors/lake/contract/files.ts";
import { LakePlace } from "../../../connectors/lake/contract/options.ts";
import type { LakeTable } from "../../../connectors/lake/contract/table.ts";
import { Committer } from "../../../connectors/lake/sink/committer.ts";
import { Ownership } from "../../../connectors/lake/sink/ownership.ts";
import { paimon } from "../../../connectors/paimon/format.ts";
import { newId } from "../../../system/ids.ts";
import type { Machine } from "../../../system/machine.ts";
import { newKernel } from "../../../system/wasm-modules.ts";
import type { Scope } from "../../full/partitions/scope.ts";

export class LakeOutput {
  private constructor(
    private readonly sink: ConnectorTable,
    private readonly place: LakePlace,
    private readonly ownership = new Ownership(place),
  ) {}

  static async open(machine: Machine, sink: ConnectorTable): Promise<LakeOutput> {
    return new LakeOutput(sink, await LakePlace.open(paimon, sink.options, machine));
  }

  async filesIn(scope: Scope): Promise<DataFile[]> {
    const table = await this.place.require();
    const valueIn = ({ partition }: DataFile, column: string) =>
      partition.values.get(table.schema.fields.find(({ name }) => name === column)?.id ?? -1) ?? null;
    return (await filesOf(table)).filter((file) =>
      scope.some((spec) => spec.every(([column, value]) => compareValues(valueIn(file, column), value) === 0)),
    );
  }

  /** Gives the table the shape of the sink, in the snapshot that removes the files that `goes` picks. */
  async reshape(goes: (file: DataFile, hasOtherColumns: boolean) => boolean): Promise<void> {
    const { ownership, sink } = this;
    const request = { writerId: newId(), newName: ownership.newName, kernel: newKernel(), subject: this.place.subject };
    const committer = new Committer(await ownership.provide(sink), undefined, request);
    await committer.commit(
      async (table) => {
        const hasOtherColumns = !Bun.deepEquals(table.schema, committer.table.schema);
        const removed = (await filesOf(table)).filter((file) => goes(file, hasOtherColumns));
        if (removed.length === 0 && table === committer.table) return undefined;
        return { kind: "overwrite", added: [], removed, deleted: [], version: 0 };
      },
      (table) => table.reshaped(ownership.shapeOf(sink)),
    );
  }
}

async function filesOf(table: LakeTable): Promise<readonly DataFile[]> {
  return table.current ? table.files(table.current) : [];
}
