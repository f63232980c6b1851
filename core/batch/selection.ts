/** The numbers of the rows that pass a test, ascending. */
export function rowsWhere(length: number, test: (row: number) => boolean): Int32Array {
  const rows = new Int32Array(length);
  let count = 0;
  for (let row = 0; row < length; row++) {
    // Without a branch, which would often be mispredicted.
    rows[count] = row;
    count += +test(row);
  }
  return rows.subarray(0, count);
}

/** The rows by their buckets and then ascending, and where those of each bucket start and the last end. It is a counting sort. */
export function sortByBucket(bucketOfRow: Int32Array, buckets: number): { rows: Int32Array; starts: Int32Array } {
  const { length } = bucketOfRow;
  const starts = new Int32Array(buckets + 1);
  for (let row = 0; row < length; row++) starts[bucketOfRow[row] + 1]++;
  for (let bucket = 0; bucket < buckets; bucket++) starts[bucket + 1] += starts[bucket];
  const [rows, next] = [new Int32Array(length), starts.slice()];
  for (let row = 0; row < length; row++) rows[next[bucketOfRow[row]]++] = row;
  return { rows, starts };
}

/** The rows of each bucket, ascending. */
export function rowsByBucket(length: number, buckets: number, bucketOf: (row: number) => number): Int32Array[] {
  const bucketOfRow = new Int32Array(length);
  for (let row = 0; row < length; row++) bucketOfRow[row] = bucketOf(row);
  const { rows, starts } = sortByBucket(bucketOfRow, buckets);
  return Array.from({ length: buckets }, (_, bucket) => rows.subarray(starts[bucket], starts[bucket + 1]));
}

/** Those of the ascending rows that are from `start` to before `end`. */
export function rowsBetween(rows: Int32Array, start: number, end: number): Int32Array {
  const firstFrom = (row: number): number => {
    let low = 0;
    for (let high = rows.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (rows[middle] < row) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return rows.subarray(firstFrom(start), firstFrom(end));
}

/** The items at the given rows. */
export function pick(items: Int32Array, rows: Int32Array): Int32Array {
  const picked = new Int32Array(rows.length);
  for (let at = 0; at < rows.length; at++) picked[at] = items[rows[at]];
  return picked;
}

export function numbersFor(length: number, numberAt: (row: number) => number): Float64Array {
  const numbers = new Float64Array(length);
  for (let row = 0; row < length; row++) numbers[row] = numberAt(row);
  return numbers;
}
