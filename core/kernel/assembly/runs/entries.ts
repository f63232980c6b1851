/**
 * The entries of a sorted run. A row is the order key (`order/keys.ts`) of all its columns, so entries are compared and
 * merged as bytes, and only decoding needs a table's columns. Part of the format on disk:
 *
 *   entry:  key group:u8 | group length | key length | value length + 1 (0: the key is removed) | key | value
 *
 * The lengths are varints. The group is the start of the key.
 */
import { Bytes } from "./bytes";

/** The key group of a row in a table that is not divided by key. */
export const NO_KEY_GROUP: u32 = 255;
const MORE: usize = 0x80;

@unmanaged
export class Entry {
  key: usize;
  keyBytes: usize;
  groupBytes: usize;
  value: usize;
  valueBytes: usize;
  keyGroup: u32;
  isRemoved: bool;

  /** Reads the entry that lies there, and returns where it ends. */
  // @inline
  parse(at: usize): usize {
    const header = load<u32>(at);
    let valueCode: usize = header >> 24;
    this.keyGroup = header & 0xff;
    if ((header & 0x80808000) === 0) {
      this.groupBytes = (header >> 8) & 0xff;
      this.keyBytes = (header >> 16) & 0xff;
      this.key = at + 4;
    } else {
      this.key = at + 1;
      this.groupBytes = this.takeVarint();
      this.keyBytes = this.takeVarint();
      valueCode = this.takeVarint();
    }
    this.isRemoved = valueCode === 0;
    this.value = this.key + this.keyBytes;
    this.valueBytes = max(valueCode, 1) - 1;
    return this.value + this.valueBytes;
  }

  /** Returns the offset at which the key has been put. */
  // @inline
  appendTo(target: Bytes): usize {
    target.push<u8>(<u8>this.keyGroup);
    putVarint(target, this.groupBytes);
    putVarint(target, this.keyBytes);
    putVarint(target, this.isRemoved ? 0 : this.valueBytes + 1);
    const keyOffset = target.length;
    target.append(this.key, this.keyBytes);
    target.append(this.value, this.valueBytes);
    return keyOffset;
  }

  /** Reads at `key`, and moves it on. */
  takeVarint(): usize {
    let value: usize = 0;
    for (let shift: usize = 0, byte = MORE; byte >= MORE; shift += 7) {
      byte = load<u8>(this.key++);
      value |= (byte & ~MORE) << shift;
    }
    return value;
  }
}

// @inline
function putVarint(target: Bytes, value: usize): void {
  for (; value >= MORE; value >>= 7) target.push<u8>(<u8>(value | MORE));
  target.push<u8>(<u8>value);
}
