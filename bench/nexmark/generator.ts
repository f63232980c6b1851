/** Nexmark's stream of persons, auctions and bids, as JSON lines. It follows Flink's version of the generator, with a seed. */

const SEED = 20_250_101;
const START_MS = Date.UTC(2025, 0, 1, 7, 58);
const EVENTS_PER_MS = 10;
/** Of every 50 events, the first is a person and the next 3 are auctions. The rest are bids. */
const CYCLE = 50;
const AUCTIONS_PER_CYCLE = 3;
const FIRST_ID = 1000;
/** Twice the time in which 100 auctions open. */
const LONGEST_AUCTION_MS = 2 * Math.floor(1666 / EVENTS_PER_MS);
const NUMBERED_CHANNELS = 10_000;

const STATES = ["AZ", "CA", "ID", "OR", "WA", "WY"];
const CITIES = "Phoenix,Los Angeles,San Francisco,Boise,Portland,Bend,Redmond,Seattle,Kent,Cheyenne".split(",");
const FIRST_NAMES = "Alma Boris Carmen Dmitri Elena Farid Greta Hiro Ines Jonas Keiko".split(" ");
const SURNAMES = "Adler Brandt Costa Dubois Eriksen Fujita Gomez Hahn Ivanov".split(" ");

/** Without end, and the same in every run. */
export function* nexmarkEvents(): Generator<string, never> {
  const random = new Random(SEED);
  const named = ["Google", "Facebook", "Baidu", "Apple"].map((channel) => ({ channel, url: itemUrl(random) }));
  const numbered = Array.from({ length: NUMBERED_CHANNELS }, (_, number) => ({
    channel: `channel-${number}`,
    url: itemUrl(random) + (random.oneIn(10) ? "" : `&channel_id=${Math.abs(reversedBits(number))}`),
  }));
  for (let n = 0; ; n++) {
    const place = n % CYCLE;
    const lastPerson = Math.floor(n / CYCLE);
    const lastAuction = lastPerson * AUCTIONS_PER_CYCLE + Math.min(place, AUCTIONS_PER_CYCLE) - 1;
    const moment = { lastPerson, lastAuction, timeMs: START_MS + Math.floor(n / EVENTS_PER_MS) };
    if (place === 0) yield JSON.stringify({ event_type: 0, person: person(random, moment) });
    else if (place <= AUCTIONS_PER_CYCLE) yield JSON.stringify({ event_type: 1, auction: auction(random, moment) });
    else yield JSON.stringify({ event_type: 2, bid: bid(random, moment, random.oneIn(2) ? named : numbered) });
  }
}

interface Moment {
  readonly lastPerson: number;
  readonly lastAuction: number;
  readonly timeMs: number;
}

function person(random: Random, { lastPerson, timeMs }: Moment): object {
  const details = {
    name: `${random.pick(FIRST_NAMES)} ${random.pick(SURNAMES)}`,
    emailAddress: `${random.text(3, 6)}@${random.text(3, 4)}.com`,
    creditCard: Array.from({ length: 4 }, () => String(random.between(0, 9999)).padStart(4, "0")).join(" "),
    city: random.pick(CITIES),
    state: random.pick(STATES),
  };
  const extra = random.padding(200 - 8 - Object.values(details).join("").length);
  return { id: FIRST_ID + lastPerson, ...details, dateTime: timestamp(timeMs), extra };
}

function auction(random: Random, { lastPerson, lastAuction, timeMs }: Moment): object {
  const [itemName, description, initialBid] = [random.text(3, 19), random.text(3, 99), price(random)];
  return {
    id: FIRST_ID + lastAuction,
    itemName,
    description,
    initialBid,
    reserve: initialBid + price(random),
    dateTime: timestamp(timeMs),
    expires: timestamp(timeMs + random.between(1, LONGEST_AUCTION_MS)),
    seller: FIRST_ID + (random.oneIn(4) ? recent(random, lastPerson, 999) : hot(lastPerson)),
    category: random.between(10, 14),
    extra: random.padding(500 - 48 - itemName.length - description.length),
  };
}

function bid(random: Random, { lastPerson, lastAuction, timeMs }: Moment, channels: readonly object[]): object {
  return {
    auction: FIRST_ID + (random.oneIn(2) ? recent(random, lastAuction, 100) : hot(lastAuction)),
    bidder: FIRST_ID + (random.oneIn(4) ? recent(random, lastPerson, 999) : hot(lastPerson) + 1),
    price: price(random),
    ...random.pick(channels),
    dateTime: timestamp(timeMs),
    extra: random.padding(100 - 32),
  };
}

function hot(last: number): number {
  return last - (last % 100);
}

/** It may lie a little ahead, and so not exist yet. */
function recent(random: Random, last: number, span: number): number {
  return random.between(Math.max(last - span, 0), last + 10);
}

function price(random: Random): number {
  return Math.round(100 * 10 ** (6 * random.fraction()));
}

function itemUrl(random: Random): string {
  const folders = Array.from({ length: 3 }, () => random.text(3, 4).replaceAll(" ", "_"));
  return `https://www.nexmark.com/${folders.join("/")}/item.htm?query=1`;
}

function reversedBits(value: number): number {
  return Number.parseInt([...value.toString(2).padStart(32, "0")].reverse().join(""), 2) | 0;
}

function timestamp(timeMs: number): string {
  return new Date(timeMs).toISOString().replace("T", " ").slice(0, -1);
}

class Random {
  /** Padding is cut from here, which is many times faster than drawing each letter. */
  readonly #letters: string;

  constructor(private state: number) {
    this.#letters = Array.from({ length: 2 ** 20 }, () => this.#letter()).join("");
  }

  /** A Weyl sequence through MurmurHash3's finalizer. */
  fraction(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  /** Both included. */
  between(low: number, high: number): number {
    return low + Math.floor(this.fraction() * (high - low + 1));
  }

  oneIn(count: number): boolean {
    return this.between(1, count) === 1;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.between(0, choices.length - 1)];
  }

  text(shortest: number, longest: number): string {
    const length = this.between(shortest, longest);
    return Array.from({ length }, () => (this.oneIn(13) ? " " : this.#letter()))
      .join("")
      .trim();
  }

  /** Within a fifth of that length. */
  padding(meanLength: number): string {
    const spread = Math.round(meanLength / 5);
    const length = this.between(meanLength - spread, meanLength + spread - 1);
    const start = this.between(0, this.#letters.length - length);
    return this.#letters.slice(start, start + length);
  }

  #letter(): string {
    return String.fromCharCode(this.between(97, 122));
  }
}
