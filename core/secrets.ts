/** Which options are secrets, and how one is taken from the environment, so that no catalog or script has to hold it. */
import { UserError } from "./errors.ts";

const MASK = "******";
const SECRET_KEY = /(?:password|passwd|secret|api-?key)[^.]{0,40}$|(?:token|jaas\.config|user[-.]info|keystore\.key)$/i;
const LOGIN_IN_URL = /(?<=:\/\/)[^/,]*(?=@)/g;

/** Spelled as for Kafka's own provider. */
const REFERENCE = /\$\{env:([^}$]*)\}/g;
/** SQL can reach no other variable, as the environment holds much that is not meant for it. */
const VARIABLE_PREFIX = "MTBIN_SECRET_";

export function isSecretKey(key: string): boolean {
  return SECRET_KEY.test(key);
}

/** An option's value as it may be shown. */
export function masked(key: string, value: string): string {
  if (!isSecretKey(key)) return value.replace(LOGIN_IN_URL, MASK);
  return value !== "" && value.replace(REFERENCE, "") === "" ? value : MASK;
}

export function namesSecretVariable(value: string): boolean {
  return value.includes(`\${env:${VARIABLE_PREFIX}`);
}

/** With each `${env:NAME}` replaced. Call it where the secret is used, and keep the result out of every record. */
export function revealed(value: string): string {
  return value.replace(REFERENCE, (_, name: string) => {
    if (!name.startsWith(VARIABLE_PREFIX)) {
      throw new UserError(`A secret can come only from a variable whose name starts with ${VARIABLE_PREFIX}.`);
    }
    const secret = process.env[name];
    if (secret === undefined) throw new UserError(`The variable ${name} is not set in mtbin's environment.`);
    return secret;
  });
}
