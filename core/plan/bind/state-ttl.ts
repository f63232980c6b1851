import { at, didYouMean, UserError } from "../../errors.ts";
import type { Hint, Option } from "../../sql/ast/query.ts";
import { parseDuration } from "../../units.ts";
import type { Scope } from "./scope.ts";

/** A SELECT's STATE_TTL hints, which say how long a join or an aggregate keeps the rows of each named input. */
export class StateTtl {
  private readonly options: readonly Option[];

  constructor(hints: readonly Hint[]) {
    const own = hints.filter(({ name }) => name === "STATE_TTL");
    const bare = own.find(({ options }) => options.length === 0);
    if (bare) throw new UserError("The hint is written STATE_TTL('table' = 'duration', …).", bare.span);
    this.options = own.flatMap(({ options }) => options);
  }

  /** Returns the TTL in milliseconds, if the input is one table and a hint names it. */
  of({ ranges }: Scope): number | undefined {
    const option = ranges.length === 1 ? this.options.find(({ key }) => key === ranges[0].name.at(-1)) : undefined;
    return option && at(option.span, () => parseDuration(option.value));
  }

  check({ ranges }: Scope): void {
    const names = ranges.flatMap(({ name }) => name.slice(-1));
    const stray = this.options.find(({ key }) => !names.includes(key));
    if (!stray) return;
    const message = `STATE_TTL names '${stray.key}', which is not in the FROM clause.${didYouMean(stray.key, names)}`;
    throw new UserError(message, stray.span);
  }
}
