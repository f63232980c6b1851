/** Types that `apache-arrow` lacks, and whose values arrive as plain bytes or integers. */
import * as arrow from "apache-arrow";

/** Parquet's old timestamp: `nanosecond of the day:i64  Julian day:i32`. */
export class Int96 extends arrow.FixedSizeBinary {
  constructor() {
    super(12);
  }

  override toString(): string {
    return "INT96";
  }
}

/** `months:i32  days:i32  milliseconds:u32`. */
export class ParquetInterval extends arrow.FixedSizeBinary {
  constructor() {
    super(12);
  }

  override toString(): string {
    return "INTERVAL";
  }
}

/** An INT64 that counts units of time. It may be read as a number too. */
export class ParquetDuration extends arrow.Int64 {
  constructor(readonly unit: arrow.TimeUnit) {
    super();
  }
}

export class Uuid extends arrow.FixedSizeBinary {
  constructor() {
    super(16);
  }

  override toString(): string {
    return "UUID";
  }
}
