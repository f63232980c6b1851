/** Hive's escaping of a partition's key or value in a `key=value` folder name. */
const ESCAPED = new Set(`"#%'*/:=?\\{[]^\x7f`);

export function escapePartition(text: string): string {
  let escaped = "";
  for (const character of text) {
    const code = character.charCodeAt(0);
    const isPlain = code >= 0x20 && !ESCAPED.has(character);
    escaped += isPlain ? character : `%${code.toString(16).toUpperCase().padStart(2, "0")}`;
  }
  return escaped;
}

/** Hive escapes single characters, and other writers the bytes of UTF-8. A `%` that escapes nothing stays. */
export function unescapePartition(name: string): string {
  return name.replace(/(?:%[0-9a-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      return Buffer.from(run.replaceAll("%", ""), "hex").toString("latin1");
    }
  });
}

/** Escapes the first character too, so that the value differs from a reserved name. */
export function escapeFirst(escaped: string): string {
  const [first] = escaped;
  return first === "%"
    ? escaped
    : Buffer.from(first).toHex().toUpperCase().replace(/../g, "%$&") + escaped.slice(first.length);
}
