/** Who a data directory is. The catalog records it, and so does each claim on a folder outside. */
export interface DirectoryIdentity {
  /** A copy and a restored backup have the same. */
  readonly directoryId: string;
  /** Each restore raises it, so that the folders of the original pass to the restored directory. */
  readonly generation: number;
}
