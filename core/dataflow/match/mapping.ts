import type { MatchRow } from "../../plan/nodes/plan.ts";

/** Where in a match a row lies. */
export type Place = Pick<MatchRow, "variable" | "end" | "offset">;

/** What `rowOf` gives where there is none, and what a gather reads as NULL. */
export const NO_ROW = -1;

/**
 * Which rows belong to which variable. A pattern is a sequence, so each variable has one run of rows, and a **path** needs only
 * their starts. Paths lie side by side in an array, and one Mapping is moved over them:
 *
 *   | the last variable that it has reached | the first row of variable 0 | … of variable 1 | … |
 */
export class Mapping {
  paths: Int32Array = new Int32Array(0);
  /** Where the path begins. */
  at = 0;
  /** The last row, and its variable. The rows before it go on to the variable that the path has reached. */
  row = 0;
  variable = 0;

  /** The first row of a variable, or with null of the match. */
  from(variable: number | null): number {
    const { paths, at } = this;
    if (variable === null) return paths[at + 1];
    if (variable <= paths[at]) return paths[at + 1 + variable];
    return variable <= this.variable ? this.row : this.row + 1;
  }

  /** The row after its last. */
  to(variable: number | null): number {
    return variable === null ? this.row + 1 : this.from(variable + 1);
  }

  rowOf({ variable, end, offset }: Place): number {
    const from = this.from(variable);
    const to = this.to(variable);
    if (offset >= to - from) return NO_ROW;
    return end === "first" ? from + offset : to - 1 - offset;
  }
}

/** Paths in an array that grows. */
export class Paths {
  items: Int32Array;
  /** In items. */
  length = 0;

  constructor(readonly width: number) {
    this.items = new Int32Array(16 * width);
  }

  /** Adds the mapping's path, moved on to its last row's variable. */
  add({ paths, at, row, variable }: Mapping): void {
    const { length, width } = this;
    if (length === this.items.length) {
      const longer = new Int32Array(2 * length);
      longer.set(this.items);
      this.items = longer;
    }
    const { items } = this;
    const reached = paths[at];
    items[length] = variable;
    for (let each = 0; each <= variable; each++)
      items[length + 1 + each] = each <= reached ? paths[at + 1 + each] : row;
    this.length += width;
  }
}
