/** Postgres's settings, as far as its clients set and ask for them. */
import { LimitError, parseDuration, type Session, TIME_ZONE_KEY, UserError } from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";

/** Tools choose their queries by it. The catalog is of a later version, which older tools would ask for columns that it lacks. */
export const SERVER_VERSION = "15.0";

const MOST_SETTINGS = 200;

interface Setting {
  /** As Postgres spells it, if not in lower case. */
  readonly shownName?: string;
  readonly initial: string;
  /** The client is told of each change. */
  readonly isReported?: true;
  /** Gives the value as SHOW has it, or undefined if it is refused. A setting without this cannot be changed. */
  accept?(value: string): string | undefined;
}

export function readSwitch(text: string): boolean | undefined {
  if (/^(on|true|yes|1)$/i.test(text)) return true;
  return /^(off|false|no|0)$/i.test(text) ? false : undefined;
}

export function isUtf8Name(name: string): boolean {
  return /^'?(utf-?8|unicode)'?$/i.test(name);
}

const anything = (value: string): string => value;
const onOrOff = (value: string): string | undefined => ({ true: "on", false: "off" })[String(readSwitch(value))];
const only = (initial: string, test: (value: string) => boolean): Setting => ({
  initial,
  accept: (value) => (test(value) ? initial : undefined),
});

const SETTINGS: Readonly<Record<string, Setting>> = {
  application_name: { initial: "", isReported: true, accept: anything },
  bytea_output: only("hex", (value) => /^hex$/i.test(value)),
  // SQL_ASCII asks for no conversion. A terminal with no locale makes psql send it.
  client_encoding: { ...only("UTF8", (value) => isUtf8Name(value) || /^sql_ascii$/i.test(value)), isReported: true },
  client_min_messages: { initial: "notice", accept: (value) => value.toLowerCase() },
  datestyle: {
    ...only("ISO, MDY", (value) => !/sql|postgres|german/i.test(value)),
    shownName: "DateStyle",
    isReported: true,
  },
  default_transaction_isolation: only("read committed", () => true),
  default_transaction_read_only: { initial: "off", isReported: true, accept: onOrOff },
  // Floats always have the fewest digits that give them back.
  extra_float_digits: { initial: "1", accept: anything },
  in_hot_standby: { initial: "off", isReported: true },
  integer_datetimes: { initial: "on", isReported: true },
  intervalstyle: {
    ...only("postgres", (value) => /^postgres$/i.test(value)),
    shownName: "IntervalStyle",
    isReported: true,
  },
  is_superuser: { initial: "off", isReported: true },
  lc_collate: { initial: "C" },
  lc_ctype: { initial: "C" },
  max_identifier_length: { initial: "63" },
  search_path: { initial: "", accept: anything },
  server_encoding: { initial: "UTF8", isReported: true },
  server_version: { initial: SERVER_VERSION, isReported: true },
  server_version_num: { initial: String(Number.parseInt(SERVER_VERSION, 10) * 10_000) },
  session_authorization: { initial: "", isReported: true },
  standard_conforming_strings: { ...only("on", (value) => readSwitch(value) === true), isReported: true },
  statement_timeout: { initial: "0", accept: (value) => (parseDuration(value) === 0 ? "0" : value) },
  timezone: { shownName: "TimeZone", initial: "", isReported: true, accept: anything },
  transaction_isolation: only("read committed", () => true),
  transaction_read_only: { initial: "off", accept: onOrOff },
};

export function isKnownSetting(name: string): boolean {
  return Object.hasOwn(SETTINGS, name);
}

/** By their names in lower case. It is never changed, so a transaction can keep it to go back to. */
export type SettingValues = ReadonlyMap<string, string>;

/** The time zone and the search path are those of the engine's session, which its own SET and USE change too. */
export class Settings {
  #values: SettingValues;
  #defaults: SettingValues;
  #reported = new Map<string, string>();
  #reportedFor: readonly unknown[] = [];

  constructor(
    private readonly session: Session,
    user: string,
    private readonly warn: (warning: string) => void,
  ) {
    const initial = Object.entries(SETTINGS).map(([name, setting]) => [name, setting.initial] as const);
    this.#values = new Map([...initial, ["session_authorization", user]]);
    this.#defaults = this.values;
  }

  get values(): SettingValues {
    return new Map([...this.#values, ["timezone", this.get("timezone")], ["search_path", this.get("search_path")]]);
  }

  get(name: string): string {
    if (name === "timezone") return postgresZoneOf(this.session);
    const value = name === "search_path" ? this.session.database : this.#values.get(name);
    if (value === undefined) throw new PostgresError("unknownSetting", `There is no setting '${name}'.`);
    return value;
  }

  /** With null, it is reset. */
  set(name: string, written: string | null): void {
    const setting = isKnownSetting(name) ? SETTINGS[name] : undefined;
    if (!this.#values.has(name) && this.#values.size >= MOST_SETTINGS)
      throw new LimitError(`A connection can have at most ${MOST_SETTINGS} settings.`);
    if (!setting && written !== null) this.warn(`The setting '${name}' has no effect here.`);
    if (setting && !setting.accept) throw new PostgresError("fixedSetting", `The setting '${name}' cannot be changed.`);
    const value = written === null ? (this.#defaults.get(name) ?? "") : (setting?.accept ?? anything)(written);
    if (value === undefined)
      throw new PostgresError("badParameterValue", `The setting '${name}' cannot be '${written}' here.`);
    if (name.endsWith("transaction_isolation") && /serializable|repeatable/i.test(written ?? "")) {
      this.warn("Each statement sees the commits that were made before it, whatever the isolation level.");
    }
    this.#put(name, value);
  }

  /** What the client gave as it connected is what RESET goes back to. */
  keepAsDefaults(): void {
    this.#defaults = this.values;
  }

  restore(values = this.#defaults): void {
    for (const name of ["timezone", "search_path"]) this.#put(name, values.get(name) as string);
    this.#values = values;
  }

  /** The reported settings that have changed since the last call, by the names that Postgres shows. */
  changes(): [name: string, value: string][] {
    const { settings } = this.session;
    if (this.#reportedFor[0] === this.#values && this.#reportedFor[1] === settings) return [];
    this.#reportedFor = [this.#values, settings];
    const changed = [...this.values].filter(
      ([name, value]) => SETTINGS[name]?.isReported && this.#reported.get(name) !== value,
    );
    for (const [name, value] of changed) this.#reported.set(name, value);
    return changed.map(([name, value]) => [shownNameOf(name), value]);
  }

  #put(name: string, value: string): void {
    if (name === "timezone") this.#setTimeZone(value);
    else if (name === "search_path") this.#setSearchPath(value);
    else this.#values = new Map(this.#values).set(name, value);
  }

  #setTimeZone(zone: string): void {
    if (zone === this.get("timezone")) return;
    const hours = /^[+-]?\d\d?$/.test(zone) ? Number(zone) : undefined;
    this.session.set(TIME_ZONE_KEY, hours === undefined ? invertedOffset(zone) : `${hours < 0 ? "" : "+"}${hours}`);
  }

  /** A session has one current database. It is the first on the path that exists, if any does. */
  #setSearchPath(path: string): void {
    for (const item of path.split(",")) {
      try {
        this.session.useDatabase(item.trim().replace(/^"(.*)"$/, "$1"));
        return;
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
      }
    }
  }
}

export function postgresZoneOf({ settings }: Session): string {
  return invertedOffset(settings.timeZone);
}

export function shownNameOf(name: string): string {
  return SETTINGS[name]?.shownName ?? name;
}

/** Postgres reads a zone such as `GMT+08:00` as POSIX does, for which it lies west of Greenwich. */
function invertedOffset(zone: string): string {
  return zone.replace(
    /^(UTC|GMT)?([+-])(?=\d)/i,
    (_, prefix = "", sign) => prefix.toUpperCase() + (sign === "+" ? "-" : "+"),
  );
}
