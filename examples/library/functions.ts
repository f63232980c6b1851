// For `Engine.open({ functions })`, and for `mtbin serve --plugins functions.ts`.
import { defineFunction } from "mtbin";

export const functions = {
  domain_of: defineFunction({
    parameters: ["STRING"],
    returns: "STRING",
    evaluate: (address) => address.split("@")[1]?.toLowerCase(),
  }),
};
