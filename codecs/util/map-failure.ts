/** The same items, with any failure replaced by what `map` gives. It costs less for each item than a generator would. */
export function mapFailure<Item>(items: AsyncIterable<Item>, map: (thrown: unknown) => unknown): AsyncIterable<Item> {
  const fail = (thrown: unknown): never => {
    throw map(thrown);
  };
  return {
    [Symbol.asyncIterator](): AsyncIterator<Item> {
      const source = items[Symbol.asyncIterator]();
      return { next: () => source.next().catch(fail), return: source.return?.bind(source) };
    },
  };
}
