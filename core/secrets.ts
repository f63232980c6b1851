/** Which options are secrets, and how one is taken from the environment, so that no catalog or script has to hold it. */
import { UserError } from "./errors.ts";

const MASK = "******";
const SECRET_KEY =
  /(?:password|passwd|secret|credentials?|(?:api|access|account|private|secret|keystore)[-._]?key)[^.]{0,40}$|(?:token|jaas\.config|user[-.]info)$|^header\./i;
/** A client's properties pass through to libraries and plug-ins, which name their secrets as they please. */
const PROPERTY = /(?:^|\.)properties(?:\.(.*))?$/is;
const HARMLESS_PROPERTIES = [
  /^(?:bootstrap\.servers|client\.(?:id|id\.prefix|rack|dns\.lookup)|group\.(?:id|instance\.id|protocol))$/,
  /^(?:acks|retries|auto\.offset\.reset|isolation\.level|compression\.type|check\.crcs|transactional\.id)$/,
  /^(?:enable\.(?:auto\.commit|idempotence)|allow\.auto\.create\.topics|commit\.offsets\.on\.checkpoint)$/,
  /^(?:security\.protocol|sasl\.mechanism|sasl\.kerberos\.service\.name|buffer\.memory|max\.poll\.records)$/,
  /^ssl\.(?:protocol|enabled\.protocols|endpoint\.identification\.algorithm|(?:key|trust)store\.(?:type|location))$/,
  /^sasl\.(?:login\.callback\.handler\.class|oauthbearer\.(?:token\.endpoint\.url|scope))$/,
  /^max\.in\.flight\.requests\.per\.connection$/,
];
/** Clients have many timeouts and sizes. Such a name does not make a value harmless, as `key.bytes` shows. */
const QUANTITY_NAME = /^[a-z.]+\.(?:ms|bytes|size)$/;
const QUANTITY = /^-?\d{1,19}$/;
const LOGIN_IN_URL = /(?<=:\/\/)[^/,]*(?=@)/g;
/** A query's value ends only at `&`. Some drivers part their properties by `;` instead. */
const URL_PARAMETERS = [/(?<=[?&])([\w.-]{1,100})=[^&]*/g, /(?<=;)([\w.-]{1,100})=[^&;\s]*/g];

/** Spelled as for Kafka's own provider. */
const REFERENCE = /\$\{env:([^}$]*)\}/g;
/** SQL can reach no other variable, as the environment holds much that is not meant for it. */
const VARIABLE_PREFIX = "MTBIN_SECRET_";

let areSecretsNeeded = true;

export function isSecretKey(key: string): boolean {
  return SECRET_KEY.test(key);
}

/** Whether the option is part of a login. */
export function isCredentialKey(key: string): boolean {
  return isSecretKey(key) || key === "username" || key.endsWith(".client.id");
}

/** Whether the option's value is never shown: it is a secret, or may be one. */
export function isHidden(key: string, value: string): boolean {
  if (isSecretKey(key)) return true;
  const [isProperty, name = ""] = PROPERTY.exec(key) ?? [];
  if (!isProperty || HARMLESS_PROPERTIES.some((known) => known.test(name))) return false;
  return !(QUANTITY_NAME.test(name) && QUANTITY.test(value));
}

/** An option's value as it may be shown. */
export function masked(key: string, value: string): string {
  if (isHidden(key, value)) return value !== "" && value.replace(REFERENCE, "") === "" ? value : MASK;
  if (!value.includes("://")) return value;
  const mask = (whole: string, name: string): string => (isSecretKey(name) ? `${name}=${MASK}` : whole);
  return URL_PARAMETERS.reduce((text, parameter) => text.replace(parameter, mask), value).replace(LOGIN_IN_URL, MASK);
}

export function namesSecretVariable(value: string): boolean {
  return value.includes(`\${env:${VARIABLE_PREFIX}`);
}

/** For work that checks definitions and connects to nothing, as in CI, which should not need the secrets of production. */
export function withoutNeedOfSecrets<T>(work: () => T): T {
  areSecretsNeeded = false;
  try {
    return work();
  } finally {
    areSecretsNeeded = true;
  }
}

/**
 * With each `${env:NAME}` replaced. Call it where the secret is used, and keep the result out of every record.
 * The example has the secret's form, and takes its place where it is not needed.
 */
export function revealed(value: string, example = "user:secret"): string {
  return value.replace(REFERENCE, (_, name: string) => {
    if (!name.startsWith(VARIABLE_PREFIX)) {
      throw new UserError(`A secret can come only from a variable whose name starts with ${VARIABLE_PREFIX}.`);
    }
    const secret = areSecretsNeeded ? process.env[name] : example;
    if (secret === undefined) throw new UserError(`The variable ${name} is not set in mtbin's environment.`);
    return secret;
  });
}
