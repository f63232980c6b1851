/** The prose that TPC-H's comments are cut from: sentences of a small grammar, in which a few words are far more common than the rest. */

const PASSAGES = 8192;
/** Room for the longest comment after the largest offset. */
const PASSAGE_CHARS = 300;
export const PASSAGE_OFFSETS = 100;

/** Each word of `common` is drawn twenty times as often as one of `rare`. */
function words(common: string, rare: string): string[] {
  return [...Array.from({ length: 20 }, () => common.split(" ")).flat(), ...rare.split(" ")];
}

const NOUNS = words(
  "packages packages requests requests accounts accounts deposits deposits foxes ideas theodolites instructions pinto_beans",
  "dependencies excuses platelets asymptotes courts dolphins multipliers sauternes warthogs frets dinos attainments somas patterns forges braids frays warhorses dugouts notornis epitaphs pearls tithes waters orbits gifts sheaves depths sentiments decoys realms pains grouches escapades",
);
const VERBS = words(
  "sleep wake are cajole haggle nag use boost",
  "affix detect integrate maintain nod was lose sublate solve thrash promise engage hinder print x-ray breach eat grow impress mold poach serve run dazzle snooze doze unwind kindle play hang believe doubt",
);
const ADJECTIVES = words(
  "special pending unusual express regular regular final final ironic ironic even bold silent",
  "furious sly careful blithe quick fluffy slow quiet ruthless thin close dogged daring brave stealthy permanent enticing idle busy",
);
const ADVERBS = words(
  "furiously slyly carefully blithely quickly fluffily",
  "sometimes always never slowly quietly ruthlessly thinly closely doggedly daringly bravely stealthily permanently enticingly idly busily regularly finally ironically evenly boldly silently",
);
const PREPOSITIONS = words(
  "about above according_to across after against along among around",
  "at atop before behind beneath beside between beyond by despite during except for from inside into near of on outside over past since through to toward under until up upon with within without",
);
const ENDINGS = words(". .", "; : ? ! --");

export function passages(): string[] {
  let state = 1;
  function pick<T>(choices: readonly T[]): T {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return choices[(state >>> 8) % choices.length];
  }
  const phrase = (...shapes: string[][][]): string => pick(shapes).map(pick).join(" ");
  const thing = (): string =>
    phrase([NOUNS], [ADJECTIVES, NOUNS], [ADVERBS, ADJECTIVES, NOUNS], [ADVERBS, ADJECTIVES, NOUNS]);
  const action = (): string => phrase([VERBS], [VERBS, ADVERBS]);
  const rest = [() => "", () => ` ${thing()}`, () => ` ${pick(PREPOSITIONS)} the ${thing()}`];
  return Array.from({ length: PASSAGES }, () => {
    let text = "";
    while (text.length < PASSAGE_CHARS) text += `${thing()} ${action()}${pick(rest)()}${pick(ENDINGS)} `;
    return text.replaceAll("_", " ");
  });
}
