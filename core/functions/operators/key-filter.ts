import type { InternalFunction } from "../definition.ts";

/** Whether a value may be among the keys from which its second argument was made. `expression/key-filter.ts` makes the call. */
export const MAY_BE_KEY: InternalFunction<"$MAY_BE_KEY"> = {
  name: "$MAY_BE_KEY",
  isKernelOnly: true,
  // Any value may.
  compile: () => () => true,
};
