/** Format 1 had one checksum for a whole segment. Each long one is read once, and gets a checksum for each block. */
import { BLOCK_BYTES, checksumsOf, loadBytes } from "../../storage/directory/stored-bytes.ts";
import type { Sqlite } from "../../system/disk.ts";
import { type FollowUp, schedule } from "../frame/follow-up.ts";

const UNCONVERTED = `SELECT id, file, json ->> 'bytes' AS bytes, json ->> 'checksum' AS checksum FROM segments
  WHERE file IS NOT NULL AND json ->> 'bytes' > ${BLOCK_BYTES} AND json ->> 'blockChecksums' IS NULL`;

interface SegmentFile {
  readonly id: number;
  readonly file: string;
  readonly bytes: number;
  readonly checksum: number;
}

export function findLongSegments(sqlite: Sqlite): void {
  for (const { id } of sqlite.query(UNCONVERTED).all() as SegmentFile[])
    schedule(sqlite, ADD_BLOCK_CHECKSUMS, String(id));
}

export const ADD_BLOCK_CHECKSUMS: FollowUp = {
  name: "add block checksums",
  async run({ catalog, machine }, id, finish) {
    const [segment] = catalog.all<SegmentFile>(`${UNCONVERTED} AND id = ?`, Number(id));
    if (!segment) return finish();
    let checksums: number[];
    try {
      checksums = checksumsOf(loadBytes(machine, { ...segment, blob: null }));
    } catch {
      // The segment stays one block until its file is back, and whoever reads it reports what is wrong.
      return;
    }
    const sql = "UPDATE segments SET json = json_set(json, '$.blockChecksums', json(?)) WHERE id = ?";
    await finish(() => catalog.run(sql, JSON.stringify(checksums), segment.id));
  },
};
