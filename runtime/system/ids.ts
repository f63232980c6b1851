/** 32 hexadecimal digits, the form of Flink's job ids. */
export function newId(): string {
  return crypto.getRandomValues(new Uint8Array(16)).toHex();
}
