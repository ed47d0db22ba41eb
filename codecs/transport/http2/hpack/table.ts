export type HeaderField = readonly [name: string, value: string];

/** RFC 7541, appendix A, from index 1 on. */
const STATIC_FIELDS: readonly HeaderField[] = `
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
    return [name, words.join(" ")];
  });

/** The size of the dynamic table. It is the protocol's default, which we never raise. */
const MAX_CAPACITY = 4096;

/** A field's size as the protocol counts it, in tables and in its limits on headers. */
export function sizeOfField(name: string, value: string): number {
  return name.length + value.length + 32;
}

/** The fields that a peer may refer to by number: the fixed ones, then those it has added, newest first. */
export class HeaderTable {
  private readonly added: HeaderField[] = [];
  private size: number = 0;
  private capacity: number = MAX_CAPACITY;

  at(index: number): HeaderField {
    const field =
      index <= STATIC_FIELDS.length ? STATIC_FIELDS[index - 1] : this.added[index - 1 - STATIC_FIELDS.length];
    if (field === undefined) throw new Error(`the backend refers to the header ${index}, which is not in the table`);
    return field;
  }

  add(field: HeaderField): void {
    this.added.unshift(field);
    this.size += sizeOfField(...field);
    this.resize(this.capacity);
  }

  resize(capacity: number): void {
    if (capacity > MAX_CAPACITY) throw new Error("the backend asks for a larger header table than was agreed");
    this.capacity = capacity;
    while (this.size > capacity) this.size -= sizeOfField(...(this.added.pop() ?? ["", ""]));
  }
}
