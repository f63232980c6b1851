import { didYouMean, UserError } from "../../core/errors.ts";
import type { Connector, ConnectorTable } from "./connector.ts";
import { datagen } from "./datagen/index.ts";
import { filesystem } from "./filesystem/index.ts";

const CONNECTORS: ReadonlyMap<string, Connector> = new Map([
  ["filesystem", filesystem],
  ["datagen", datagen],
]);

export function connectorOf({ options }: ConnectorTable): Connector {
  const name = options.connector ?? "";
  const connector = CONNECTORS.get(name);
  if (connector) return connector;
  const names = [...CONNECTORS.keys()];
  throw new UserError(
    `The connector '${name}' is not supported.${didYouMean(name, names)} There are: ${names.join(", ")}. ` +
      "A table with no connector is stored by mtbin.",
  );
}
