/** A log sequence number: a place in Postgres's WAL. */
export type Lsn = bigint;

/** From its two hexadecimal halves, such as `16/B374D848`. */
export function parseLsn(text: string): Lsn {
  const [high, low] = text.split("/").map((half) => BigInt(`0x${half}`));
  return (high << 32n) | low;
}

export function printLsn(lsn: Lsn): string {
  return `${(lsn >> 32n).toString(16)}/${(lsn & 0xffffffffn).toString(16)}`.toUpperCase();
}
