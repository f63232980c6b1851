export interface SortKey {
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export function ascending(columns: readonly number[]): SortKey[] {
  return columns.map((column) => ({ column, descending: false, nullsFirst: true }));
}

export function reversed<Key extends Omit<SortKey, "column">>(order: readonly Key[]): Key[] {
  return order.map((key) => ({ ...key, descending: !key.descending, nullsFirst: !key.nullsFirst }));
}
