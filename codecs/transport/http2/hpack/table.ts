import { interned } from "../../../util/memo.ts";
import { ErrorCode, Violation } from "../violation.ts";
import { fieldOf, type HeaderField } from "./field.ts";

/** RFC 7541, appendix A, from index 1 on. */
export const STATIC_FIELDS: readonly HeaderField[] = `
  :authority | :method GET | :method POST | :path / | :path /index.html | :scheme http | :scheme https | :status 200
  :status 204 | :status 206 | :status 304 | :status 400 | :status 404 | :status 500 | accept-charset
  accept-encoding gzip, deflate | accept-language | accept-ranges | accept | access-control-allow-origin | age | allow
  authorization | cache-control | content-disposition | content-encoding | content-language | content-length
  content-location | content-range | content-type | cookie | date | etag | expect | expires | from | host | if-match
  if-modified-since | if-none-match | if-range | if-unmodified-since | last-modified | link | location | max-forwards
  proxy-authenticate | proxy-authorization | range | referer | refresh | retry-after | server | set-cookie
  strict-transport-security | transfer-encoding | user-agent | vary | via | www-authenticate`
  .trim()
  .split(/\s*[|\n]\s*/)
  .map((text) => {
    const [name = "", ...words] = text.split(" ");
    return fieldOf(interned(name), words.join(" "));
  });

/** The size of the dynamic table. It is the protocol's default, which we never raise. */
export const MAX_TABLE_BYTES = 4096;

/** The fields that one side of a connection may refer to by number: the fixed ones, then those added, newest first. */
export class HeaderTable {
  capacity: number = MAX_TABLE_BYTES;
  /** How many fields have ever been added. The count after a field was added is that field's serial number. */
  additions: number = 0;
  private readonly added: HeaderField[] = [];
  private size: number = 0;

  at(index: number): HeaderField {
    const field =
      index <= STATIC_FIELDS.length ? STATIC_FIELDS[index - 1] : this.added[index - 1 - STATIC_FIELDS.length];
    if (field !== undefined) return field;
    throw new Violation(`refers to the header ${index}, which is not in the table`, ErrorCode.CompressionError);
  }

  /** The index of the field with this serial number, or 0 if it is not in the table. */
  indexOf(serial: number): number {
    const age = this.additions - serial;
    return age < this.added.length ? STATIC_FIELDS.length + 1 + age : 0;
  }

  add(field: HeaderField): void {
    this.added.unshift(field);
    this.additions++;
    this.size += field.size;
    this.resize(this.capacity);
  }

  resize(capacity: number): void {
    if (capacity > MAX_TABLE_BYTES)
      throw new Violation("asks for a larger header table than was agreed", ErrorCode.CompressionError);
    this.capacity = capacity;
    while (this.size > capacity) this.size -= this.added.pop()?.size ?? this.size;
  }
}
