const UUID = /\b[\da-f]{4}(?:-?[\da-f]{4}){7}\b/gi;

/** A UUID is a STRING here, so it must have one spelling to equal itself. This gives Postgres's to each in the text. */
export function withCanonicalUuids(text: string): string {
  return text.replace(UUID, (uuid) =>
    uuid
      .replaceAll("-", "")
      .toLowerCase()
      .replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
  );
}
