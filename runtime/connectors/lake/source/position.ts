/** A lake table is one split. Its reader goes from snapshot to snapshot, through the [readings](./difference.ts) between them. */
import { columnOf, valuesOf } from "../../../../core/batch/values.ts";
import { rowOf } from "../../../../core/types/sql-type.ts";
import type { Row } from "../../../../core/types/value.ts";
import type { Position } from "../../connector/source.ts";
import type { Versioning } from "../contract/table.ts";

export const SPLIT = "snapshots";

export type LakePosition = {
  readonly tableId: string;
  /** The `FieldIds`, as JSON. */
  readonly fields: string;
  /** The last that has been read whole, or null for none. */
  readonly snapshot: string | null;
  /** Set on the way to this one. */
  readonly target?: string;
  /** The number of the reading that is under way, and how far it has come. */
  readonly reading?: number;
  readonly fromRow?: number;
  readonly pastKey?: string;
};

export function lakePositionIn(positions: ReadonlyMap<string, Position>): LakePosition | undefined {
  return positions.get(SPLIT) as LakePosition | undefined;
}

export function keyText(row: Row, { key }: Versioning): string {
  return columnOf(rowOf(key), [row]).values.toBase64();
}

export function keyOfText(text: string, { key }: Versioning): Row {
  const values = Uint8Array.fromBase64(text);
  return valuesOf({
    type: rowOf(key),
    length: 1,
    validity: null,
    values,
    offsets: Int32Array.of(0, values.length),
  })[0] as Row;
}
