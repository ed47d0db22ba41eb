/** A value that is there at once on the usual path, where a promise would cost every call a turn. */
export type Eventually<Value> = Value | Promise<Value>;

export function andThen<Value, Next>(
  value: Eventually<Value>,
  next: (value: Value) => Eventually<Next>,
): Eventually<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** As `andThen`, for the hot path: `next` gets its second argument from here, so a value that is there needs no closure. */
export function thenWith<Value, Extra, Next>(
  value: Eventually<Value>,
  next: (value: Value, extra: Extra) => Eventually<Next>,
  extra: Extra,
): Eventually<Next> {
  return value instanceof Promise ? thenLater(value, next, extra) : next(value, extra);
}

function thenLater<Value, Extra, Next>(
  value: Promise<Value>,
  next: (value: Value, extra: Extra) => Eventually<Next>,
  extra: Extra,
): Promise<Next> {
  return value.then((settled) => next(settled, extra));
}

/** Whether `work` fails now or later, it fails with what `blame` makes of the error. */
export function blaming<Value>(blame: (thrown: unknown) => Error, work: () => Eventually<Value>): Eventually<Value> {
  try {
    const result = work();
    return result instanceof Promise ? result.catch((thrown: unknown) => Promise.reject(blame(thrown))) : result;
  } catch (thrown) {
    throw blame(thrown);
  }
}
