/**
 * Mutated input must give the rows of an independent reader or a clear error, and never a trap, a hang or another
 * row's bytes. FUZZ_SECONDS is shared among the fuzzers, and SEED is where they start:
 *
 *   FUZZ_SECONDS=1800 SEED=1000 npm test -- test/fuzz
 *   SEED=1234 npm test -- test/fuzz -t "Avro files"   # replays a failure
 */
import { expect, test } from "bun:test";
import { seeded } from "../support/random.ts";
import { AVRO_FUZZERS } from "./avro.ts";
import { GUARDED_FUZZERS } from "./guarded.ts";
import { KAFKA_FUZZERS } from "./kafka.ts";
import { takeKernelRows } from "./kernels.ts";
import { PROTOBUF_FUZZERS } from "./protobuf.ts";
import { TEXT_FUZZERS } from "./text.ts";

const FUZZERS = [...TEXT_FUZZERS, ...GUARDED_FUZZERS, ...AVRO_FUZZERS, ...PROTOBUF_FUZZERS, ...KAFKA_FUZZERS];
const FIRST_SEED = Number(process.env.SEED ?? 1);
const MS_EACH = (1000 * Number(process.env.FUZZ_SECONDS ?? 0)) / FUZZERS.length;

for (const { name, rounds, leastKernelRows = 1, run } of FUZZERS) {
  test(
    name,
    async () => {
      takeKernelRows();
      const endMs = performance.now() + MS_EACH;
      let seed = FIRST_SEED;
      for (; seed < FIRST_SEED + rounds || performance.now() < endMs; seed++) {
        try {
          await run(seeded(seed));
        } catch (error) {
          console.error(`${name} fails with SEED=${seed}`);
          throw error;
        }
      }
      if (MS_EACH > 0) console.log(`${name}: the seeds ${FIRST_SEED} to ${seed - 1}`);
      // A kernel that declined everything would agree with the slow path too.
      expect(takeKernelRows()).toBeGreaterThanOrEqual(leastKernelRows * rounds);
    },
    MS_EACH + 60_000,
  );
}
