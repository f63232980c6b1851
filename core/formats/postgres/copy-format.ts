/** The options of Postgres's COPY. Each mark is one ASCII character. */
export type CopyFormat = TextCopyFormat | { readonly kind: "binary" };

export interface TextCopyFormat {
  readonly kind: "text" | "csv";
  readonly delimiter: string;
  readonly nullText: string;
  /** With "match", a header that is read must have the columns' names. */
  readonly header: boolean | "match";
  /** The rest are for CSV. */
  readonly quote: string;
  readonly escape: string;
  readonly forceQuote: ColumnChoice;
  readonly forceNull: ColumnChoice;
  readonly forceNotNull: ColumnChoice;
}

export type ColumnChoice = readonly string[] | "*";

/** The signature, no flags, and no extension. */
export const BINARY_HEADER = Buffer.from("PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0", "latin1");
export const BINARY_TRAILER = Uint8Array.of(0xff, 0xff);
