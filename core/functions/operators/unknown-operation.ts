import { UserError } from "../../errors.ts";
import { quoteText } from "../../types/text.ts";
import type { InternalFunction } from "../definition.ts";

/** What FROM_CHANGELOG makes of a code that its mapping lacks. */
export const UNKNOWN_OPERATION: InternalFunction<"$UNKNOWN_OPERATION"> = {
  name: "$UNKNOWN_OPERATION",
  takesNulls: true,
  canFail: () => true,
  compile: () => (code) => {
    throw new UserError(
      `FROM_CHANGELOG does not know the operation ${code === null ? "NULL" : quoteText(code as string)}. ` +
        "Add it to op_mapping, or pass over such rows with error_handling => 'SKIP'.",
    );
  },
};
