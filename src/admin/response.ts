export interface AdminResponse {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
}

/** A command's success, in the form that tRPC-Go's admin port uses. */
export function success(fields: object): AdminResponse {
  return json(200, { errorcode: 0, message: "", ...fields });
}

/** As in tRPC-Go, a command that fails still has the status 200. */
export function failure(message: string, status: number = 200): AdminResponse {
  return json(status, { errorcode: 1, message });
}

function json(status: number, value: object): AdminResponse {
  return { status, headers: { "content-type": "application/json" }, body: `${JSON.stringify(value)}\n` };
}
