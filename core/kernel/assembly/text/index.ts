export {
  charactersOfCodes,
  concatenateTexts,
  joinTexts,
  overlayTexts,
  padTexts,
  repeatTexts,
  replaceInTexts,
  reverseTexts,
} from "./build";
export { translateTexts, trimTexts } from "./character-table";
export { declineUnlessAscii, repairTexts } from "./characters";
export { digestTexts } from "./digests";
export {
  bytesOfBase64,
  bytesOfHex,
  bytesToBase64,
  bytesToHex,
  decodeForms,
  encodeForms,
  longsInBase,
  uuidsOfBits,
} from "./encodings";
export { addressesOfNumbers, numbersOfAddresses } from "./inet";
export { areAllOfClass, capitalizeWords, switchCase } from "./letters";
export { matchLike } from "./like";
export { characterLengths, firstBytes, haveAffixes, indicesOfWords, positionsInTexts } from "./search";
export { endsOfTexts, splitPieces, substrings } from "./slices";
export { partsOfUrls } from "./url";
